"""Finding a text file's encoding."""

import codecs
import re
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path

from ..._errors import SurveyError, counted, warn
from ..containers import CHUNK

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
_WESTERN_ALPHABETS = ("àâæçéèêëîïôœùûü", "äöüßé", "áéíñóúüºª", "áàâãçéêíóôõúºª", "àèéìòù", "åæøäöé")
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,40}[\x80-\xff][\x40-\x7b\x80-\xff]*")
_MOST_WORDS = 2000
_STRAY_BYTES = "jaxsurvey-windows-1252"  # the name of the handler below


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


def as_utf8(file: Path, encoding: str | None, target: Path) -> Path:
    """`file` if it is in UTF-8, or else `target`, made a copy of it that is."""
    errors = "strict"
    if encoding is not None:
        if _marked(file) in (None, "utf-8") and _is_utf8(file):
            warn_if_utf8(encoding, _foreign_words(file))
    elif (encoding := _marked(file)) in (None, "utf-8"):
        if _is_utf8(file):
            return file
        words, errors = _foreign_words(file), _STRAY_BYTES
        strays = [word for word in words if not is_utf8(word)]
        if encoding is None and not mostly_utf8(words):
            encoding = code_page(words)
        else:  # A few rows from another source must not garble the others.
            encoding = "utf-8"
            for word in strays[:1]:
                warn_of_strays(len(strays), "UTF-8", mended(word))
    try:
        with (
            file.open(encoding=encoding, errors=errors, newline="") as source,
            target.open("w", encoding="utf-8", newline="") as copy,
        ):
            shutil.copyfileobj(source, copy, CHUNK)
    except UnicodeError as error:
        raise SurveyError(
            f"It is not {encoding} text throughout ({error}). It may be cut off; if not, name "
            "another `encoding`, or leave that out to have it found."
        ) from error
    return target


def mended(text: bytes, page: str | None = None) -> str:
    """Text that should be UTF-8 and is not: in `page`, or else with its strays in Windows-1252."""
    return text.decode(page, "replace") if page else text.decode("utf-8", _STRAY_BYTES)


def is_utf8(text: bytes) -> bool:
    return text.decode("utf-8", "ignore").encode() == text


def mostly_utf8(words: Collection[bytes]) -> bool:
    """Whether too many words are valid UTF-8 for chance, which western text hardly ever is."""
    valid = sum(map(is_utf8, words))
    western = all(is_utf8(word) or _is_western(word) for word in words)
    return valid > 0 and (western or 2 * valid >= len(words))


def warn_if_utf8(encoding: str, words: Collection[bytes]) -> None:
    """A code page accepts any bytes, so a wrong one garbles UTF-8 without an error."""
    if words and "utf" not in codecs.lookup(encoding).name and all(map(is_utf8, words)):
        word = next(iter(words))
        warn(
            f"The file seems to be in UTF-8: in {encoding}, {word.decode()!r:.60} reads "
            f"{word.decode(encoding, 'replace')!r:.60}. If that is wrong, leave `encoding` out."
        )


def warn_of_strays(count: int, encoding: str, example: str) -> None:
    warn(
        f"The file is in {encoding}, but for {counted(count, 'piece')} of text. One is read as "
        f"{example!r:.60}; correct it in the file if that is wrong."
    )


def _marked(file: Path) -> str | None:
    with file.open("rb") as stream:
        start = stream.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each digit and delimiter.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 8, 8 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(file: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with file.open("rb") as stream:
        try:
            while chunk := stream.read(CHUNK):
                if b"\0" in chunk:
                    return True  # The caller refuses it, and no code page would help.
                decoder.decode(chunk)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
    return True


def _foreign_words(file: Path) -> list[bytes]:
    with file.open("rb") as stream:
        return foreign_words(iter(lambda: stream.read(CHUNK) + stream.readline(), b""))


def foreign_words(texts: Iterable[bytes]) -> list[bytes]:
    """The first words with other letters than ASCII's, which the numbers would drown."""
    words: dict[bytes, None] = {}
    for text in texts:
        if not text.isascii():
            words |= dict.fromkeys(_FOREIGN_WORD.findall(text.removeprefix(codecs.BOM_UTF8)))
        if len(words) >= _MOST_WORDS:
            break
    return list(words)


def code_page(words: list[bytes]) -> str:
    """The likeliest Windows code page, with a warning unless the words are western European."""
    odd = [word for word in words if not _is_western(word)]
    if not odd:
        return "cp1252"
    from charset_normalizer import from_bytes

    text = b" ".join(words[:_MOST_WORDS])
    mostly_ascii = sum(byte < 128 for byte in text.replace(b" ", b"")) > len(text) / 2
    best = from_bytes(text, cp_isolation=_CODE_PAGES).best()
    western = mostly_ascii and (best is None or 4 * len(odd) <= len(words))
    page = "cp1252" if western or best is None else best.encoding
    warn(
        f"The file is not in UTF-8, and its code page is a guess: in {page}, one word reads "
        f"{odd[0].decode(page, 'replace')!r:.60}. If that is wrong, name the `encoding`."
    )
    return page


def _is_western(word: bytes) -> bool:
    """Whether, in Windows-1252, it could be a word of one western European language."""
    text = word.decode("cp1252", "replace").lower()
    if re.search(r"[^\0-\x7f]{3}|[a-z][^\0-\x7f\w’–—\xa0][a-z]|[ãâ][^\0-\x7f\w]|[³¹¼¾�]", text):
        return False
    letters = {letter for letter in text if letter.isalpha() and not letter.isascii()} - {"µ"}
    return any(letters <= set(alphabet) for alphabet in _WESTERN_ALPHABETS)
