"""Bytes to text, whichever editor or spreadsheet saved them."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(data: bytes) -> str:
    """The encoding that a byte-order mark or the bytes themselves show; failing both, Windows-1252."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) * 4 > len(head):  # mostly-ASCII UTF-16 has a zero in every other byte
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for encoding in ("utf-8", "cp1252"):
        try:
            data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def read_text(path: str | os.PathLike[str], limit: int, encoding: str | None = None) -> str:
    """The text of a file of at most `limit` bytes, with Unix line ends. Anything else raises `ValueError`."""
    try:
        with Path(path).open("rb") as source:
            data = source.read(limit + 1)
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise ValueError(f"{path}: is larger than the limit of {limit:,} bytes")
    encoding = encoding or detect_encoding(data)
    try:
        text = data.decode(encoding)
    except (UnicodeError, LookupError):
        raise ValueError(f"{path}: is not valid {encoding} text; save it as UTF-8") from None
    if "\0" in text:
        raise ValueError(f"{path}: holds binary data, not text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def in_latin(name: str) -> str:
    """A name with its Greek letters spelt out and its indices plain: `σ₁` and `𝜎1` become `sigma1`."""
    return name if name.isascii() else "".join(map(_spelt_out, unicodedata.normalize("NFKC", name)))


def _spelt_out(letter: str) -> str:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(letter, ""))
    if not found:
        return letter
    word = found[2].lower().replace("lamda", "lambda")
    return word.capitalize() if found[1] == "CAPITAL" else word
