"""What every result can do as a table: print, show in a notebook, and go into a file."""

from __future__ import annotations

import abc
import csv
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from .._errors import SurveyError
from ..io.paths import as_path, require_place
from .formats.latex import as_latex
from .formats.markdown import as_markdown
from .formats.web import as_html, as_page
from .formats.word import as_document, library as word_library
from .formats.workbook import as_workbook
from .text import Display, for_paper

_MOST_ROWS_SHOWN = 200
_FORMATS: dict[str, Callable[[Display], str | bytes]] = {
    ".xlsx": as_workbook,
    ".docx": as_document,
    ".md": as_markdown,
    ".html": as_page,
    ".tex": as_latex,
}


class AbstractTable(abc.ABC):
    @abc.abstractmethod
    def _display(self, max_rows: int | None) -> Display:
        """The table on a screen."""

    @abc.abstractmethod
    def _paper(self) -> Display:
        """The whole table, in a paper's words."""

    @abc.abstractmethod
    def _tidy(self) -> pd.DataFrame:
        """The numbers with every digit, and with value labels."""

    def __repr__(self) -> str:
        return self.to_string(_MOST_ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return as_html(self._display(_MOST_ROWS_SHOWN))

    def to_string(self, max_rows: int | None = None) -> str:
        """The printed table, by default with every row."""
        return self._display(max_rows).to_text()

    def write(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write the table and its notes, in the format that the suffix names.

        ".xlsx", ".docx", ".md", ".html" and ".tex" are set as in a paper. ".csv" has the rows of
        `to_frame()` with every digit, and the title and notes in a last column. Text from the
        data stays text in each. `title` replaces the table's own.
        """
        file = destination(path)
        if not isinstance(title, str | None):
            raise SurveyError(f"`title` must be text, not {title!r:.60}.")
        try:
            display, suffix = self._paper(), file.suffix.lower()
            notes = [_sentence(x if suffix == ".csv" else for_paper(x)) for x in display.notes]
            display = display._replace(title=display.title if title is None else title, notes=notes)
            if suffix == ".csv":
                _replace(file, _as_csv(self._tidy(), [_sentence(display.title), *display.notes]))
            else:
                _replace(file, _FORMATS[suffix](display))
        except SurveyError as error:
            raise SurveyError(f"Cannot write {str(file)!r}. {error}") from None
        except OSError as error:
            raise SurveyError(
                f"Cannot write {str(file)!r}: {error.strerror or error}. Check the folder's rights "
                "and free space, and close the file in other programs."
            ) from error


def destination(path: object) -> Path:
    """Check what can be checked before any work is done."""
    file = as_path(path)
    try:
        if file.suffix.lower() not in (".csv", *_FORMATS):
            raise SurveyError(f"A table's suffix must be one of .csv, {', '.join(_FORMATS)}.")
        if file.suffix.lower() == ".docx":
            word_library()
        require_place(file)
    except SurveyError as error:
        raise SurveyError(f"Cannot write {str(file)!r}. {error}") from None
    return file


def _sentence(note: str) -> str:
    """In a file the notes may run on, in one paragraph."""
    return note.removesuffix(".") + "."


def _as_csv(frame: pd.DataFrame, notes: Sequence[str]) -> str:
    """The notes are in the first row of their own column, so that the file stays rectangular."""
    from ..io.writing.escapes import escaped_name

    def guarded(cell: object) -> object:
        return (
            escaped_name(cell.encode(errors="replace").decode()) if isinstance(cell, str) else cell
        )

    frame = frame.copy()
    frame.insert(frame.shape[1], "notes", pd.Series([" ".join(notes)]), allow_duplicates=True)
    for place, (_, column) in enumerate(frame.items()):
        if not pd.api.types.is_numeric_dtype(column):
            safe = {cell: guarded(cell) for cell in column.dropna().unique()}
            frame.isetitem(place, column.map(safe).array)
    names = [str(guarded(name)) for name in frame.columns]
    # Quotes keep a label whole where a spreadsheet splits at semicolons or tabs.
    table = frame.to_csv(
        index=False, header=names, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
    )
    # Without the mark, Excel reads UTF-8 as the system's older encoding.
    return table if table.isascii() else "\ufeff" + table


def _replace(file: Path, content: str | bytes) -> None:
    """An earlier file stays whole until the new one is."""
    target = file.resolve()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".jaxsurvey-") as folder:
        draft = Path(folder, "draft")
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
