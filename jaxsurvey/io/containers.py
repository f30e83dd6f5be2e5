"""Telling a file's format, and unpacking gzip and zip files within the limits."""

import gzip
import shutil
import zipfile
from pathlib import Path, PurePosixPath

from .._errors import SurveyError, listing
from .._limits import require_within

CHUNK = 2**22
_SMALL = 2**27  # Up to this size a file may be packed as tightly as it likes.

# The suffixes that promise a format. Any other is taken for what the first bytes say.
_SUFFIXES = {
    ".gz": "gzip",
    ".zip": "zip",
    ".xlsx": "xlsx",
    ".xlsm": "xlsx",
    ".parquet": "Parquet",
    ".dta": "Stata",
    ".sav": "SPSS",
    ".zsav": "SPSS",
    ".sas7bdat": "SAS",
    ".xpt": "SAS transport",
    ".csv": "text",
    ".tsv": "text",
}
_SIGNATURES = {
    b"\x1f\x8b": "gzip",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"PAR1\x15": "Parquet",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD*******LIB": "SAS transport",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file",
    b"%pdf-": "a PDF document",
    b"<!doctype html": "a web page, as a failed download leaves",
    b"<html": "a web page, as a failed download leaves",
    b"<?xml": "an XML document",
    b"version https://git-lfs": "a Git LFS pointer, not the file that it points to",
    b"\xfd7zxz": "packed with xz",
    b"bzh91ay": "packed with bzip2",
    b"rdx": "an R workspace",
    b"**compressed**": "a SAS CPORT file",
}


def format_of(file: Path, name: str) -> str:
    """The format of a file's content, which must agree with the suffix of `name`."""
    with file.open("rb") as stream:
        start = stream.read(256)
    if not start:
        raise SurveyError("The file is empty. Fetch or save it again.")
    promised = _SUFFIXES.get(PurePosixPath(name).suffix.lower())
    found = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")
    if found == "text" and 102 <= start[0] <= 115 and start[1:3] in (b"\x01\x01", b"\x02\x01"):
        found = "Stata"  # Before Stata 13 a file began with its version and byte order.
    for mark, what in _FOREIGN.items():
        if start.lstrip().lower().startswith(mark) and (mark != b"rdx" or start[4:5] == b"\n"):
            raise SurveyError(f"It is {what}. Fetch the data again, or save it as CSV or xlsx.")
    if found == "zip":
        with zipfile.ZipFile(file) as archive:
            found = "xlsx" if "xl/workbook.xml" in archive.namelist() else "zip"
    if promised not in (None, found):
        suffix = next(suffix for suffix, kind in _SUFFIXES.items() if kind == found)
        way_on = "It may be damaged: fetch it again, or if it is a table of text, end"
        raise SurveyError(
            f"Its name says {promised}, but its content is not. {way_on} its name in .csv."
            if found == "text"
            else f"Its name says {promised}, but its content is {found}. End its name in {suffix}."
        )
    return found


def unpack_gzip(file: Path, target: Path) -> None:
    with file.open("rb") as packed, gzip.open(packed) as stream, target.open("wb") as out:
        # The size that a gzip file declares wraps round at 4 GiB, so it is counted instead.
        while chunk := stream.read(CHUNK):
            require_unpackable(out.tell() + len(chunk), packed.tell())
            out.write(chunk)


def unpack_zip(file: Path, member: str | int | None, target: Path) -> str:
    """Copy out the archive's one data file, or the one named, and return its name."""
    with zipfile.ZipFile(file) as archive:
        names = [
            info.filename
            for info in archive.infolist()
            if not info.is_dir() and not PurePosixPath(info.filename).name.startswith(".")
        ]
        if member is None:
            found = [x for x in names if PurePosixPath(x).suffix.lower() in _SUFFIXES] or names
        else:
            found = [x for x in names if member in (x, PurePosixPath(x).name)]
        if len(found) != 1:
            raise SurveyError(
                f"The archive holds {listing(map(repr, names)) or 'no file'}. "
                "Name the one to read with `sheet`."
            )
        info = archive.getinfo(found[0])
        require_unpackable(info.file_size, min(info.compress_size + 1, file.stat().st_size))
        with archive.open(info) as stream, target.open("wb") as out:
            shutil.copyfileobj(stream, out, CHUNK)  # It stops at the declared size.
    return found[0]


def require_unpackable(unpacked: int, packed: int) -> None:
    advice = "Check where the file came from."
    require_within("unpacked_bytes", unpacked, advice)
    if unpacked > _SMALL:
        require_within("unpack_ratio", unpacked // packed, advice)
