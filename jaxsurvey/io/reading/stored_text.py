"""The text of Stata, SPSS and SAS files, decoded one string at a time.

The parser stops at the first string that its encoding rejects, and knows other names for
encodings than Python does. So it is asked for Latin-1, in which any byte is a character, and the
bytes are decoded here.
"""

import codecs
import contextlib
import mmap
import struct
from collections.abc import Iterable
from pathlib import Path

from . import encodings

BYTES = "ISO-8859-1"


def decoded(
    texts: Iterable[str], given: str | None, declared: str | None, carrier: str = BYTES
) -> dict[str, str]:
    """What each text that is not ASCII says.

    Args:
        given: The user's encoding.
        declared: The file's, if it names one.
        carrier: The encoding in which the parser read `texts`.
    """
    stored = {text: text.encode(carrier) for text in texts if not text.isascii()}
    whole = {text: _without_cut_letter(raw) for text, raw in stored.items()}
    words = encodings.foreign_words(whole.values())
    if given:
        encodings.warn_if_utf8(given, words)
    main = given or ("utf-8" if encodings.mostly_utf8(words) else declared)
    main = codecs.lookup(main or encodings.code_page(words)).name
    found, strays = {}, []
    for text, raw in (whole if main.startswith("utf-8") else stored).items():
        try:
            found[text] = raw.decode(main)
        except UnicodeError:
            strays.append(text)
    for text in strays:
        if encodings.is_utf8(whole[text]):
            found[text] = whole[text].decode()
        elif main.startswith("utf-8"):
            is_page = declared is not None and codecs.lookup(declared).name != "utf-8"
            found[text] = encodings.mended(stored[text], declared if is_page else None)
        else:
            found[text] = stored[text].decode(main, "replace")
    if strays and (given or declared or any("\ufffd" in found[text] for text in strays)):
        encodings.warn_of_strays(len(strays), given or main.upper(), found[strays[0]])
    return found


def _without_cut_letter(raw: bytes) -> bytes:
    """A field of fixed width can end inside a letter of UTF-8."""
    with contextlib.suppress(UnicodeError):
        text = codecs.getincrementaldecoder("utf-8")().decode(raw)
        if not text.isascii() or len(raw) - len(text) > 1:  # One last byte may be a Latin-1 é.
            return text.encode()
    return raw


def known(encoding: str | None) -> str | None:
    """A file's own name for its encoding, if Python has that one and it says more than ASCII."""
    try:
        name = codecs.lookup((encoding or "").lower().replace("windows-", "cp")).name
    except LookupError:
        return None
    # Files that say Latin-1 hold the quotes and the euro sign of Windows.
    return {"ascii": None, "iso8859-1": "cp1252"}.get(name, name)


def with_long_strings_as_bytes(file: Path, target: Path) -> Path:
    """A Stata file, or a copy, whose strLs come out as its other strings do.

    The parser takes a strL for UTF-8 whatever it is told, so the copy has each byte as a letter.
    """
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        head = data[:1024]
        if b"</header><map>" not in head:
            return file
        order, at_map = "<" if b">LSF<" in head else ">", head.index(b"</header><map>") + 14
        places = list(struct.unpack_from(f"{order}14Q", data, at_map))
        start, end = places[10:12]
        section = data[start:end]
        if section.isascii():
            return file
        entry = struct.Struct(f"{order}{11 if b'>117<' in head else 15}sBI")
        parts, at = [b"<strls>"], len(b"<strls>")
        while section.startswith(b"GSO", at):
            key, kind, size = entry.unpack_from(section, at)
            at += entry.size + size
            text = section[at - size : at].decode(BYTES).encode()
            parts += [entry.pack(key, kind, len(text)), text]
        section = b"".join([*parts, section[at:]])
        places[11:] = [place + len(section) - (end - start) for place in places[11:]]
        with target.open("wb") as copy, memoryview(data) as view:
            copy.writelines([view[:start], section, view[end:]])
            copy.seek(at_map)
            copy.write(struct.pack(f"{order}14Q", *places))
    return target
