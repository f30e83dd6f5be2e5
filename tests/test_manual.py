"""The manual's examples run and print what it shows, and it leaves nothing public out."""

import re

import docstrings
import pages
import pytest
from docstrings import public
from matplotlib import image, pyplot
from pages import PAGES, ROOT

import jaxsurvey as jsv
from jaxsurvey._limits import LIMITS
from jaxsurvey.cli import main
from jaxsurvey.design.presets import PRESETS


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.+)", read(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", list(filter(pages.has_examples, PAGES)), ids=lambda x: x.name)
def test_a_page_prints_and_draws_what_it_shows(page):
    with pages.scratch_folder():
        for match, printed in pages.run(page):
            assert not re.search(r"\bnan\b", printed or "", re.IGNORECASE)
            if None not in (printed, match["shown"]):
                assert printed == match["shown"], f"If it is right: python tests/pages.py {page}"
        for name in pages.plots(page):
            assert image.imread(name).shape == image.imread(page.parent / name).shape
    pyplot.close("all")


def test_each_script_in_examples_is_run_by_a_page():
    manual = "".join(map(read, PAGES))
    scripts = [f"examples/{script.name}" for script in ROOT.glob("examples/*.py")]
    assert [name for name in scripts if f"```sh\npython {name}\n" not in manual] == []


def test_the_reference_is_that_of_the_docstrings():
    assert read(docstrings.PAGE) == docstrings.markdown(), "Run: python tests/docstrings.py"


def test_the_reference_has_every_public_name_and_explains_every_argument():
    entries = dict(re.findall(r"^#+ `(.+?)`$(.*?)(?=^#|\Z)", read(docstrings.PAGE), re.M | re.S))
    members = public(jsv) | {
        f"{kind.__name__}.{name}": member
        for kind in (jsv.Survey, jsv.Estimate, jsv.Test)
        for name, member in public(kind).items()
    }
    assert len(members) > 60
    assert [name for name in members if name not in entries] == []
    shared = {"by", "missing", "ax"}  # explained once, for all estimators or plots
    unexplained = [
        f"{name}({argument.name}=)"
        for name, member in members.items()
        for argument in docstrings.arguments(member) or []
        if argument.kind is argument.KEYWORD_ONLY and argument.name not in shared
        if f"`{argument.name}`" not in entries[name]
    ]
    assert unexplained == []


def test_the_interface_page_leads_to_every_public_name():
    names = [*public(jsv)]
    names += [kind.__name__ + name for kind in (jsv.Survey, jsv.Estimate) for name in public(kind)]
    page = read("docs/interface.md")
    assert [name for name in names if f"(reference.md#{name.lower()})" not in page] == []


@pytest.mark.parametrize("command", ["inspect", "estimate", "impute"])
def test_the_command_page_has_every_flag(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flag = re.compile(r"--[a-z][a-z-]*[a-z]\b|--q\b")
    offered = set(flag.findall(capsys.readouterr().out))
    assert "--weights" in offered
    assert offered - set(flag.findall(read("docs/command.md"))) == set()


def test_every_preset_and_limit_is_listed():
    assert [name for name in PRESETS if f"| `{name}` |" not in read("docs/designs.md")] == []
    assert [name for name in LIMITS if f"MAX_{name.upper()}`" not in read("docs/limits.md")] == []


def test_the_readme_leads_to_every_page():
    names = [page.relative_to(ROOT).as_posix() for page in PAGES if page.name != "README.md"]
    assert [name for name in names if f"]({name})" not in read("README.md")] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", read(page), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    paths = re.findall(r"(?<![\w/])(?:benchmarks|examples|tests)/[\w/.]*\w", read(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_page_of_equations_lists_them_all_and_quotes_its_example():
    page = read("docs/equations.md")
    assert [name for name in public(jsv.equations) if f"`{name}`" not in page] == []
    assert re.search(r"```py\n(.*?)```", page, re.DOTALL)[1] in read("examples/own_callbacks.py")


def test_the_walk_through_shows_the_real_estimator():
    source = read("jaxsurvey/estimators/descriptive/gini.py")
    for part in source[source.index("@final") :].split("\n\n\n"):
        assert part.strip() in read("CONTRIBUTING.md")
