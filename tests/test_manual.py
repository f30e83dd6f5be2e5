"""Every Python block of the README and the docs runs, and so does every example."""

import os
import re
import runpy
import shutil
from pathlib import Path
from unittest import mock

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    with mock.patch.dict(os.environ, MPLBACKEND="Agg"):  # It undoes a page's own settings too.
        yield tmp_path


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_a_page_runs_and_shows_no_nan(page, scratch, capsys):
    exec(compile("\n".join(blocks(page)), page.name, "exec"), {"__name__": "__main__"})
    assert not re.search(r"\bnan\b", capsys.readouterr().out, re.IGNORECASE)


@pytest.mark.parametrize("name", sorted(script.name for script in ROOT.glob("examples/*.py")))
def test_an_example_prints_results(name, scratch, capsys):
    runpy.run_path(str(scratch / "examples" / name), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed)
    assert not re.search(r"\bnan\b", printed, re.IGNORECASE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
