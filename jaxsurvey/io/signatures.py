"""Telling a file's format from its first bytes."""

import codecs
import re
import zipfile
from pathlib import Path, PurePosixPath

from .._errors import SurveyError

# The suffixes that promise a format. Any other is taken for what the first bytes say.
SUFFIXES = {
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
OTHER_SUFFIXES = (".txt", ".dat", ".tab", ".xls", ".xlsb", ".ods", ".por", ".rds", ".rdata", ".rda")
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
_AS_TABLE = "Save the data as CSV or xlsx."
_UNPACK = "Unpack it first."
_FETCH = "Fetch the data again."
# Formats that are not read: what the first bytes match, what they are, and the way on.
_FOREIGN = [
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or a password-protected Office file", _AS_TABLE),
    (rb"\x09[\0\x02\x04\x08][\x04-\x10]\0", "an old .xls workbook", _AS_TABLE),
    (rb"%PDF-", "a PDF document", _AS_TABLE),
    (rb"\{\\rtf", "an RTF document", _AS_TABLE),
    (rb"(?i)\s*<(!doctype html|html|table)", "a web page, as a failed download leaves", _FETCH),
    (rb"\s*<\?xml", "an XML document", _AS_TABLE),
    (rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:|\s*\[\s*\[', "a JSON document", _AS_TABLE),
    (rb"version https://git-lfs", "a Git LFS pointer, not the file that it points to", _FETCH),
    (rb"\xfd7zXZ", "packed with xz", _UNPACK),
    (rb"BZh[1-9]1AY", "packed with bzip2", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar *\0", "a tar archive", _UNPACK),
    (rb"RD[XAB]\d\r?\n", "an R workspace (.RData)", "In R, save it with write.csv."),
    (rb"[XB]\n\0\0\0[\2\3]", "an R data file (.rds)", "In R, use write.csv."),
    (rb"ARROW1\0|FEA1.*\0", "a Feather (Arrow) file", "Save it as Parquet."),
    (rb"\x89HDF", "an HDF5 file", _AS_TABLE),
    (rb"\x80[\2-\5][\x95c}\]]", "a Python pickle", "Save the frame as Parquet."),
    (rb"SQLite format 3", "an SQLite database", _AS_TABLE),
    (rb".{4}Standard (Jet|ACE) DB", "an Access database", _AS_TABLE),
    (rb"[\3\x30\x83\x8b\xf5].[\1-\x0c][\1-\x1f].{8}\0\0", "a dBASE file (.dbf)", _AS_TABLE),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", "In SAS, open it with PROC CIMPORT and save it."),
    (rb"\0{12}\xc2\xea\x81\x63", "a SAS catalog (.sas7bcat)", "Read the .sas7bdat file."),
    (rb"SAS {5}6\.", "a data set of SAS 6 (.sd2)", "Save it as .sas7bdat or CSV."),
    (rb".\0{7}ENCRYPTED", "a password-protected SPSS file", "Save it without the password."),
    (
        rb".{0,200}SPSS PORT FILE|.{440,480}SPSSPORT",
        "an SPSS portable file (.por)",
        "Save it as .sav.",
    ),
]
# The same for formats that are zip archives, by a part that they have.
_FOREIGN_PARTS = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument file, such as .ods",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "Index/Document.iwa": "an Apple Numbers file",
    "outputViewer0000000000.xml": "SPSS output (.spv)",
    "xdata.json": "a jamovi or JASP file",
}


def format_of(file: Path, name: str) -> str:
    """The format of a file's content, which must agree with the suffix of `name`."""
    with file.open("rb") as stream:
        start = stream.read(512)
    if not start:
        raise SurveyError("The file is empty. Fetch or save it again.")
    promised = SUFFIXES.get(PurePosixPath(name).suffix.lower())
    found = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")
    if found == "text" and 102 <= start[0] <= 115 and start[1:3] in (b"\x01\x01", b"\x02\x01"):
        found = "Stata"  # Before Stata 13 a file began with its version and byte order.
    for pattern, what, way_on in _FOREIGN if found == "text" else ():
        if re.match(pattern, start.removeprefix(codecs.BOM_UTF8), re.DOTALL):
            raise SurveyError(f"It is {what}. That is not read. {way_on}")
    if found == "zip":
        with zipfile.ZipFile(file) as archive:
            parts = archive.namelist()
        for part in _FOREIGN_PARTS.keys() & parts:
            raise SurveyError(f"It is {_FOREIGN_PARTS[part]}. That is not read. {_AS_TABLE}")
        found = "xlsx" if "xl/workbook.xml" in parts else "zip"
    if promised not in (None, found):
        suffix = next(suffix for suffix, kind in SUFFIXES.items() if kind == found)
        way_on = "Fetch it again, or if it is a table of text, end"
        raise SurveyError(
            f"Its name says {promised}, but its content is not. {way_on} its name in .csv."
            if found == "text"
            else f"Its name says {promised}, but its content is {found}. End its name in {suffix}."
        )
    return found
