"""What all plots share: axes to draw on, colours, and text that stays text."""

import textwrap
from collections.abc import Sequence
from typing import Any

from .._errors import SurveyError
from .text import printable

BLUE, ORANGE, GREY = "#1f6fb2", "#d9730d", "#dde1e6"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # "$1-$2" is no formula.
_UNITS = (1e12, ", in trillions"), (1e9, ", in billions"), (1e6, ", in millions")


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise SurveyError(
            'Plots need matplotlib. Install the extra `plot`: pip install "jaxsurvey[plot]".'
        ) from error
    return pyplot


def axes(ax: Any, width: float = 7.0, height: float = 4.0) -> Any:
    """The user's axes, or new ones of this size in inches."""
    if ax is None:
        _, ax = pyplot().subplots(figsize=(width, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    elif not hasattr(ax, "errorbar"):
        raise SurveyError(f"`ax` must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def short(text: str, most: int = 48) -> str:
    """Cut the middle of a long label, since its ends tell it from its neighbours."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def name(ax: Any, title: str, x: str = "", y: str = "") -> None:
    ax.set_title(textwrap.fill(short(title, 160), 56), loc="left", **LITERAL)
    ax.set_xlabel(short(x, 70), **LITERAL)
    ax.set_ylabel(short(y), **LITERAL)


def name_rows(ax: Any, labels: Sequence[str]) -> None:
    """Label rows 0, 1, and so on, from the top down."""
    ax.set_yticks(range(len(labels)), list(map(short, labels)), **LITERAL)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def in_large_units(ax: Any) -> str:
    """Ticks with commas, or in millions and the like. Returns the words for that unit."""
    largest = max(map(abs, ax.get_xlim()))
    if not 1e4 <= largest < 1e15 or abs(ax.get_xlim()[1] - ax.get_xlim()[0]) < 1e-3 * largest:
        return ""
    unit, words = next((x for x in _UNITS if largest >= 3 * x[0]), (1, ""))
    ax.xaxis.set_major_formatter(lambda x, _: f"{x / unit:,.10g}")
    ax.locator_params(axis="x", nbins=6)
    return words


def log_scale(ax: Any) -> None:
    """With ticks such as 0.5 and 2, in place of powers of ten."""
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 1e4:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    if max(high, 1) / min(low, 1) < 6:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def legend(ax: Any, handles: Sequence[Any], labels: Sequence[str], title: str = "") -> None:
    # Labels are set afterwards, as matplotlib hides those that begin with an underscore.
    made = ax.legend(
        handles, ["-"] * len(labels), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    for text, label in zip(made.get_texts(), labels, strict=True):
        text.set(text=short(label, 36), **LITERAL)
    if title:
        made.set_title(short(title, 36))
        made.get_title().set(**LITERAL)
        made.set_alignment("left")
