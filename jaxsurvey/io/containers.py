"""Unpacking gzip and zip files within the limits."""

import gzip
import shutil
import zipfile
from pathlib import Path, PurePosixPath

from .._errors import SurveyError, listing, warn
from .._limits import require_within
from .signatures import OTHER_SUFFIXES, SUFFIXES

CHUNK = 2**22
_SMALL = 2**27  # Up to this size a file may be packed as tightly as it likes.
_README = 2**15  # Up to this size, a text beside the data is taken for notes.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


def unpack_gzip(file: Path, target: Path) -> None:
    with file.open("rb") as packed, gzip.open(packed) as stream, target.open("wb") as out:
        # The size that a gzip file declares wraps round at 4 GiB, so it is counted instead.
        while chunk := stream.read(CHUNK):
            require_unpackable(out.tell() + len(chunk), packed.tell())
            out.write(chunk)


def unpack_zip(file: Path, sheet: str | int | None, target: Path) -> tuple[str, str | int | None]:
    """Copy out the archive's one data file, or the one named.

    Returns its name, and what is left of `sheet` for a workbook.
    """
    with zipfile.ZipFile(file) as archive:
        info, sheet = _member(archive, sheet)
        if info.flag_bits & 1:
            raise SurveyError("The archive has a password. Unpack it first.")
        if info.compress_type not in _METHODS:
            raise SurveyError("It is packed by a method such as Deflate64. Unpack it first.")
        require_unpackable(info.file_size, min(info.compress_size + 1, file.stat().st_size))
        with archive.open(info) as stream, target.open("wb") as out:
            shutil.copyfileobj(stream, out, CHUNK)  # It stops at the declared size.
    return info.filename, sheet


def _member(
    archive: zipfile.ZipFile, sheet: str | int | None
) -> tuple[zipfile.ZipInfo, str | int | None]:
    files = {PurePosixPath(x.filename): x for x in archive.infolist() if not x.is_dir()}
    files = {path: info for path, info in files.items() if not path.name.startswith((".", "~$"))}
    data = [path for path in files if path.suffix.lower() in SUFFIXES] or list(files)
    book, _, inner = str(sheet).rpartition("/")
    for name, rest in ((str(sheet), None), (book, inner)) if sheet is not None else ():
        named = [x for x in files if name.casefold() in (str(x).casefold(), x.name.casefold())]
        if len(named) == 1:
            return files[named[0]], rest
    if len(data) != 1 or (sheet is not None and SUFFIXES.get(data[0].suffix.lower()) != "xlsx"):
        raise SurveyError(
            f"The archive holds {listing(repr(str(x)) for x in files) or 'no file'}. "
            "Name the one to read with `sheet`."
        )
    # Beside data in another format, the one table may be its codebook.
    for path, info in files.items():
        is_rival = path.suffix.lower() in OTHER_SUFFIXES and path.stem != data[0].stem
        if is_rival and sheet is None and info.file_size > max(files[data[0]].file_size, _README):
            warn(f"{data[0].name!r} was read, and not {path.name!r}. Choose one with `sheet`.")
    return files[data[0]], sheet


def require_unpackable(unpacked: int, packed: int) -> None:
    advice = "Check where the file came from."
    require_within("unpacked_bytes", unpacked, advice)
    if unpacked > _SMALL:
        require_within("unpack_ratio", unpacked // packed, advice)
