"""Bytes to text, whichever editor or spreadsheet saved them."""

import codecs
import os
import re
import unicodedata
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_SAMPLE = 100_000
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


def _is_foreign(data: bytes) -> bool:
    """Whether text that is not Unicode has whole words outside ASCII, as no Western language does."""
    runs = re.findall(rb"[\x80-\xff]{4,}|(?<![A-Za-z])[\xc0-\xff]{3}(?![A-Za-z])|(?:[\x82\x83].){3}", data[:_SAMPLE])
    return any(sum(map(str.isalpha, run.decode("cp1252", "replace"))) > 1 for run in runs)


def _fitting_pages(data: bytes) -> list[str]:
    """The code pages in which every word outside ASCII is spelt with the everyday letters of one script.

    Statistical detectors need more than a title: they take short Chinese for Korean, and Russian for Japanese.
    """
    fitting = {}
    for page, is_word in _SCRIPTS.items():
        with suppress(UnicodeError):
            text = data.decode(page)[:_SAMPLE]
            words = re.findall(r"[^\W\x00-\u03ff]+", text)
            if words and all(map(is_word, words)):
                fitting[page] = text
    if re.search("[A-Za-z][А-я]+[A-Za-z]", fitting.get("cp1251", "")):  # the accented letters of a Western word
        del fitting["cp1251"]
    if re.search("[ぁ-ヾ]", fitting.pop("cp932", "")):  # kana, since nearly any pair of bytes is some kanji
        return ["cp932"]
    # Korean's bytes always spell common Chinese too, but only Korean puts spaces between its words.
    if re.search("[가-힣] [가-힣]", fitting.get("cp949", "")):
        return ["cp949"]
    return list(fitting)


def _is_common(word: str, page: str, last: int) -> bool:
    """The national standards list their everyday characters first, in the rows from 0xB0 to `last`."""
    return all(0xB0 <= row <= last for row in word.encode(page, "replace")[::2])


_SCRIPTS: dict[str, Callable[[str], object]] = {
    "cp949": lambda word: _is_common(word, "euc_kr", 0xC8),
    "gbk": lambda word: _is_common(word, "gb2312", 0xD7),
    "cp1251": re.compile("[Ѐ-ЯҐ]?[а-џґ]+|[Ѐ-ЯҐ]+").fullmatch,
    "cp932": re.compile("[ぁ-ヾ一-龥]+").fullmatch,
}


def read_text(path: str | os.PathLike[str], limit: int, encoding: str | None = None) -> str:
    """The text of a file of at most `limit` bytes, with Unix line ends. Anything else raises `ValueError`."""
    try:
        with Path(path).open("rb") as source:
            data = source.read(limit + 1)
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise ValueError(f"{path}: is larger than the limit of {limit:,} bytes")
    if encoding is None:
        encoding = detect_encoding(data)
        if not encoding.startswith("utf") and _is_foreign(data):
            pages = _fitting_pages(data)
            if len(pages) != 1:
                doubt = f"may be {' or '.join(pages)}" if pages else "is not known"
                warnings.warn(f"{path}: its code page {doubt}, so text may be garbled; save it as UTF-8", stacklevel=2)
            encoding = pages[0] if pages else encoding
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


def printable(text: str) -> str:
    """With spaces for control characters, which a file may hold and a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
