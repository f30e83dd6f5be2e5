"""The manual's reference, from the public signatures and docstrings.

As a script, this writes docs/reference.md.
"""

import inspect
import re
import textwrap
from pathlib import Path

import jaxsurvey as jsv
from jaxsurvey.estimators.regression.coefficients import Coefficients
from jaxsurvey.estimators.regression.glm import Fit
from jaxsurvey.results.crosstab import Crosstab
from jaxsurvey.results.first_table import FirstTable

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
RESULTS = [jsv.Estimate, Coefficients, Fit, Crosstab, FirstTable, jsv.Test]
WITH_MEMBERS = [jsv.Survey, *RESULTS]

_HEAD = """\
<!-- Written from the docstrings by `python tests/docstrings.py`. Edit those, not this page. -->

# Reference

Each entry is what `help()` shows. [The interface](interface.md) sorts the same names by task. The
examples take `jsv`, `pd`, `np` and `jnp` for jaxsurvey, pandas, NumPy and `jax.numpy`."""
_SECTION = re.compile(r"^(Args|Attributes|References|Examples):\n((?:(?: .*)?\n)+)", re.MULTILINE)
_ENTRY = re.compile(r"^(\w+): (.*(?:\n .*)*)", re.MULTILINE)


def public(owner):
    members = {name: getattr(owner, name) for name in dir(owner) if not name.startswith("_")}
    return {name: member for name, member in members.items() if not inspect.ismodule(member)}


def own_members(kind):
    """Those of a class, in the order of its source, less what a listed parent documents."""
    parent = _parent(kind)
    names = dict.fromkeys(name for base in kind.__mro__ for name in vars(base))
    members = public(kind)
    return {
        name: members[name]
        for name in names
        if name in members and members[name] is not getattr(parent, name, None)
    }


def arguments(member):
    """The parameters of what users call, or None."""
    is_error = inspect.isclass(member) and issubclass(member, Exception)
    if is_error or not callable(member) or member in RESULTS:
        return None
    parameters = inspect.signature(member).parameters.values()
    return [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]


def markdown():
    parts = [_HEAD]
    for kind in WITH_MEMBERS:
        parts += _entry("##", kind.__name__, kind)
        for name, member in own_members(kind).items():
            parts += _entry("###", f"{kind.__name__}.{name}", member)
    others = {name: one for name, one in public(jsv).items() if one not in WITH_MEMBERS}
    for title, members in [("Functions and classes", others), ("Equations", public(jsv.equations))]:
        parts.append(f"## {title}")
        for name in sorted(members, key=str.lower):
            parts += _entry("###", name, members[name])
    return "\n\n".join(parts) + "\n"


def _parent(kind):
    return next((base for base in kind.__mro__[1:] if base in RESULTS), None)


def _entry(level, name, member):
    parts = [f"{level} `{name}`"]
    if (parameters := arguments(member)) is not None:
        call = name.rpartition(".")[2] + str(inspect.Signature(parameters)).replace("'", '"')
        parts.append(_fenced("py", textwrap.fill(call, 80, subsequent_indent="    ")))
    before, *sections = _SECTION.split(inspect.getdoc(member) + "\n")
    parts += _paragraphs(before)
    for title, body, after in zip(sections[::3], sections[1::3], sections[2::3], strict=True):
        parts += [*_section(title, textwrap.dedent(body).strip()), *_paragraphs(after)]
    if member in RESULTS and (parent := _parent(member)):
        parts.append(f"It also has all of [`{parent.__name__}`](#{parent.__name__.lower()}).")
    return parts


def _section(title, body):
    if title == "References":
        return [f"Source: {_prose(body)}"]
    if title == "Examples":
        words, prompt, code = body.partition(">>>")
        return [*_paragraphs(words), _fenced("pycon", prompt + code)]
    head = "Argument" if title == "Args" else "Attribute"
    rows = [f"| `{name}` | {_cell(text)} |" for name, text in _ENTRY.findall(body)]
    return ["\n".join([f"| {head} | Meaning |", "|---|---|", *rows])]


def _paragraphs(text):
    """An indented paragraph is a formula, and keeps its layout."""
    return [
        _fenced("text", textwrap.dedent(one)) if one.startswith(" ") else _prose(one)
        for one in re.split(r"\n\n+", text.strip("\n"))
        if one
    ]


def _prose(text):
    """Outside code, the signs of a formula must not become markup."""
    pieces = re.split(r"(`[^`]*`)", text)
    pieces[::2] = [re.sub(r"\*|\b_|_\b", r"\\\g<0>", piece) for piece in pieces[::2]]
    return "".join(pieces)


def _cell(text):
    return _prose(" ".join(text.split())).replace("|", r"\|")


def _fenced(language, code):
    return f"```{language}\n{code}\n```"


if __name__ == "__main__":
    PAGE.write_text(markdown(), encoding="utf-8")
