"""From bytes in any usual encoding to UTF-8 with line feeds."""

import codecs

import numpy as np

from stream_fts.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _candidates(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) // 8:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8", "cp950")


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text, and the encoding that it was in."""
    names = (encoding,) if encoding else _candidates(data)
    # Exchange files have a Chinese header over many megabytes of ASCII, which need no decoding.
    cut = data.find(b"\n") + 1
    if "cp950" not in names or np.frombuffer(data, np.uint8)[cut:].max(initial=0) > 127:
        cut = len(data)
    head, tail = data[:cut], memoryview(data)[cut:]
    for name in names:
        try:
            text = head.decode(name).removeprefix("\ufeff").encode() + tail
        except (UnicodeError, LookupError):
            continue
        if b"\0" in text:
            raise DataError("it is binary data, not a table")
        if b"\n" not in text[:65536]:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return text, name.removesuffix("-sig")
    if not encoding and b"\0\0\0" in data[:4096]:
        raise DataError("it is binary data, not a table")
    raise DataError(f"it is not text in {' or '.join(names)}: name its encoding with --encoding")
