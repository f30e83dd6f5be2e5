"""Finding a text file's encoding."""

import codecs
import re
import shutil
from pathlib import Path

from ..._errors import SurveyError, warn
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
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,40}[\x80-\xff][\x40-\x7b\x80-\xff]{0,200}")
_MOST_WORDS = 2000


def as_utf8(file: Path, encoding: str | None, target: Path) -> Path:
    """`file` if it is in UTF-8, or else `target`, made a copy of it that is."""
    encoding = encoding or _marked(file)
    if encoding is None:
        if _is_utf8(file):
            return file
        encoding = _code_page(file)
    try:
        with (
            file.open(encoding=encoding, newline="") as source,
            target.open("w", encoding="utf-8", newline="") as copy,
        ):
            shutil.copyfileobj(source, copy, CHUNK)
    except UnicodeError as error:
        raise SurveyError(
            f"It is not {encoding} text throughout ({error}). It may be cut off; if not, name "
            "its `encoding`."
        ) from error
    return target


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


def _code_page(file: Path) -> str:
    """Judge by the words with other letters than ASCII's, which the numbers would drown."""
    from charset_normalizer import from_bytes

    words: dict[bytes, None] = {}
    with file.open("rb") as stream:
        while len(words) < _MOST_WORDS and (chunk := stream.read(CHUNK) + stream.readline()):
            if not chunk.isascii():
                words |= dict.fromkeys(_FOREIGN_WORD.findall(chunk))
    odd = [word for word in words if not _is_western(word)]
    if not odd:
        return "cp1252"
    text = b" ".join(list(words)[:_MOST_WORDS])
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
