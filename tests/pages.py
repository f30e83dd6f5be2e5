"""Run the examples of a page of the manual. A `text` block right after one is what it prints.

As a script, this writes today's output and plots into the pages that it is given.
"""

import contextlib
import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from jaxsurvey import cli

ROOT = Path(__file__).parents[1]
PAGES = [page for at in ("", "docs", "benchmarks") for page in sorted((ROOT / at).glob("*.md"))]

_EXAMPLE = re.compile(
    r"^```(?P<language>python|sh|r)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
# These install, check or benchmark the project, which cannot be done from inside its tests.
_NOT_RUN = re.compile(r"python3 -m venv|pip|pytest|ruff|mypy|\.ci/run|python (benchmarks|tests)/")


class Example(NamedTuple):
    match: re.Match
    printed: str | None  # None where nothing could be run


@contextlib.contextmanager
def scratch_folder():
    """A folder to work in, which has the examples as a clone does."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        with mock.patch.dict(os.environ, MPLBACKEND="Agg"):
            yield


def has_examples(page):
    return bool(_EXAMPLE.search(page.read_text(encoding="utf-8")))


def run(page):
    """Run a page's examples in order. Its Python blocks share their variables."""
    variables, examples = {"__name__": "__main__"}, []
    for match in _EXAMPLE.finditer(page.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if match["language"] == "python":
                above = "\n" * match.string.count("\n", 0, match.start("code"))  # for tracebacks
                exec(compile(above + match["code"], page, "exec"), variables)
                ran = True
            else:
                ran = (_run_shell if match["language"] == "sh" else _run_r)(match["code"])
        examples.append(Example(match, output.getvalue() if ran else None))
    return examples


def plots(page):
    """The images of a page that its own code saves."""
    text = page.read_text(encoding="utf-8")
    return [name for name in re.findall(r"!\[.*\]\((.+)\)", text) if f'savefig("{name}"' in text]


def _run_shell(code):
    ran = False
    for command in re.split(r"\n|&&", code.replace("\\\n", " ")):
        words = shlex.split(command.strip().removeprefix(".venv/bin/"), comments=True)
        if not words or _NOT_RUN.match(" ".join(words)):
            continue
        ran = True
        if words[0] == "jaxsurvey":
            with contextlib.redirect_stderr(io.StringIO()) as errors:
                status = cli.main(words[1:])
            assert (status, errors.getvalue()) == (0, ""), command
        else:
            assert words[0] == "python", f"There is no way to run {command!r}."
            runpy.run_path(words[1], run_name="__main__")
    return ran


def _run_r(code):
    if not shutil.which("Rscript"):
        return False
    done = subprocess.run(["Rscript", "-"], input=code, capture_output=True, text=True)
    if "there is no package called" in done.stderr:
        return False
    assert done.returncode == 0, done.stderr
    print(done.stdout, end="")
    return True


def refresh(page):
    text = page.read_text(encoding="utf-8")
    with scratch_folder():
        for match, printed in reversed(run(page)):
            if None not in (printed, match["shown"]):
                text = text[: match.start("shown")] + printed + text[match.end("shown") :]
        for name in plots(page):
            shutil.copy(name, page.parent)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
