"""From a path that the user gave to a file that can be read or written."""

import contextlib
import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .._errors import SurveyError, suggestion
from . import containers
from .signatures import format_of

_PARSERS = ("gzip", "lzma", "pyarrow", "pyreadstat", "python_calamine", "struct", "zipfile", "zlib")


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise SurveyError(f"`path` must be the name of a file, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def existing(path: object) -> Path:
    file = as_path(path)
    if isinstance(path, str) and "://" in path and not os.path.exists(file):
        raise SurveyError(f"There is no file {path!r}. Download it first: addresses are not read.")
    if os.path.isdir(file):
        raise SurveyError(f"{str(file)!r} is a folder, and no file. Name a file in it.")
    if not os.path.exists(file):
        nearby = []
        with contextlib.suppress(OSError, ValueError):
            nearby = os.listdir(file.parent)
        way_on = suggestion(file.name, nearby) or " Check the path."
        raise SurveyError(f"There is no file {str(file)!r}.{way_on}")
    return file


def require_place(file: Path) -> None:
    if not os.path.isdir(file.parent):
        raise SurveyError(f"There is no folder {str(file.parent)!r}. Make it first.")
    if os.path.exists(file) and not (file.is_file() and os.access(file, os.W_OK)):
        raise SurveyError(f"{file.name!r} is there, and is no file that may be replaced.")


@contextlib.contextmanager
def opened(
    path: str | os.PathLike[str], sheet: str | int | None = None
) -> Iterator[tuple[Path, str, str | int | None]]:
    """The unpacked file, its format, and `sheet` unless it named a file in an archive.

    Whatever goes wrong inside the block becomes an error that names the file.
    """
    file = existing(path)
    shown, name, kind = repr(str(file)), file.name, "data"
    try:
        with tempfile.TemporaryDirectory(prefix="jaxsurvey-") as folder:
            if not file.is_file():  # A pipe can be read only once.
                with file.open("rb") as pipe, Path(folder, "piped").open("wb") as copy:
                    shutil.copyfileobj(pipe, copy)
                file = Path(copy.name)
            kind, unpacked = format_of(file, name), Path(folder, "unpacked")
            if kind == "gzip":
                containers.unpack_gzip(file, unpacked)
                name = name[:-3] if name.lower().endswith(".gz") else name
            elif kind == "zip":
                name, sheet = containers.unpack_zip(file, sheet, unpacked)
            if unpacked.exists():
                file, kind = unpacked, format_of(unpacked, name)
            if kind in ("gzip", "zip"):
                raise SurveyError("It is an archive inside an archive. Unpack the outer one.")
            yield file, kind, sheet
    except SurveyError as error:
        raise SurveyError(f"Cannot read {shown}. {error}") from error.__cause__
    except PermissionError as error:
        raise SurveyError(
            f"Cannot read {shown}: {error.strerror}. Check who may read it."
        ) from error
    except (MemoryError, Warning):
        raise
    except Exception as error:
        cause = str(error).strip()[:200] or type(error).__name__
        raise SurveyError(f"Cannot read {shown} ({cause}). {_way_on(error, kind)}") from error


def _way_on(error: Exception, kind: str) -> str:
    """Each library has its own errors, and only some of them mean that the file is damaged."""
    if isinstance(error, OSError) and error.errno and error.errno != errno.EINVAL:
        return "Check its drive, and that there is room for temporary files."
    library = type(error).__module__.partition(".")[0].lstrip("_")
    is_parsing = library in _PARSERS or isinstance(error, EOFError | OSError)
    if is_parsing and not re.search("(?i)not supported|unsupported (c|t)|convert|impl", str(error)):
        return f"It seems to be a damaged or cut-off {kind} file: fetch or save it again."
    return f"This {kind} file holds something that is not read. Save it in another format."
