"""Make a site of the pages as they lie in the repository, so that the same links work in both."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
PUBLISHED = [
    "README.md",
    "CONTRIBUTING.md",
    "benchmarks/*.md",
    "docs/*.md",
    "docs/*.png",
    "docs/site/*.css",
    "examples/*.py",
    "examples/data/*.md",
]
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_CODE = re.compile(r"<code>.*?</code>")


def on_config(config):
    """The navigation is the first column of the README's table, whose bold rows are headings."""
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("\n## Manual\n")[2]
    config.nav = [{"Overview": "README.md"}]
    for cell in re.findall(r"^\| (\*\*.*?|\[.*?) \|", table, re.MULTILINE):
        if cell.startswith("**"):
            pages = []
            config.nav.append({cell.strip("*"): pages})
        pages += [{title: path} for title, path in re.findall(r"\[(.*?)\]\((.*?)\)", cell)]


def on_files(files, config):
    for file in [file for file in files if file.src_dir == config.docs_dir]:
        files.remove(file)
    for pattern in PUBLISHED:
        for path in sorted(ROOT.glob(pattern)):
            name = path.relative_to(ROOT).as_posix()
            files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))


def on_page_content(content, **_):
    # GitHub needs a bar in a table's code to be escaped, and Python-Markdown would show the escape.
    content = _CODE.sub(lambda code: code[0].replace(r"\|", "|"), content)
    return _FORMULA.sub(_as_mathml, content)


def _as_mathml(formula):
    """Browsers draw MathML themselves, with no script or font to fetch."""
    return convert(html.unescape(formula[2]), display="block" if formula[1] == "div" else "inline")
