"""JSON's grammar (RFC 8259) for kernels.

A function named `*_end` returns where the token at that place ends, or 0 if there is no such token.
"""

import numpy as np

from stream_fts.codec.texts import Bytes
from stream_fts.jit import inner

QUOTE, COLON, COMMA, OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY, MINUS, ZERO = b'":,{}[]-0'
_BACKSLASH, _SPACE, _POINT, _PLUS, _E, _U, _A = b"\\ .+eua"
_WHITE_SPACE, _ESCAPED = tuple(b" \t\n\r"), tuple(b'"\\/bfnrt')
_TRUE, _FALSE, NULL = (int.from_bytes(word) for word in (b"true", b"false", b"null"))
_LOWER_CASE = 0x20
_LONGEST_NUMBER, _LONGEST_EXPONENT = 40, 2
"""Parsers differ on longer ones, so those are not taken for numbers here."""


@inner
def byte_at(text: Bytes, at: int) -> int:
    """0 past the end, which no token holds."""
    return int(text[np.uint64(at)]) if at < len(text) else 0  # Unsigned, it needs no test for a negative index.


@inner
def skip_space(text: Bytes, at: int) -> int:
    while byte_at(text, at) <= _SPACE and byte_at(text, at) in _WHITE_SPACE:
        at += 1
    return at


@inner
def plain_end(text: Bytes, at: int) -> int:
    """The first quote, backslash or control character from `at` on."""
    while byte_at(text, at) >= _SPACE and byte_at(text, at) != QUOTE and byte_at(text, at) != _BACKSLASH:
        at += 1
    return at


@inner
def string_end(text: Bytes, at: int) -> int:
    """It does not check that the bytes are UTF-8."""
    at = plain_end(text, at + 1)
    while byte_at(text, at) == _BACKSLASH:
        if byte_at(text, at + 1) == _U:
            for digit in range(at + 2, at + 6):
                if not (0 <= byte_at(text, digit) - ZERO < 10 or 0 <= (byte_at(text, digit) | _LOWER_CASE) - _A < 6):
                    return 0
        elif byte_at(text, at + 1) not in _ESCAPED:
            return 0
        at = plain_end(text, at + 2)
    return at + 1 if byte_at(text, at) == QUOTE else 0


@inner
def _digits_end(text: Bytes, start: int) -> int:
    at = start
    while 0 <= byte_at(text, at) - ZERO < 10:
        at += 1
    return at if at > start else 0


@inner
def number_end(text: Bytes, start: int) -> int:
    at = start + (byte_at(text, start) == MINUS)
    at = at + 1 if byte_at(text, at) == ZERO else _digits_end(text, at)
    if at and byte_at(text, at) == _POINT:
        at = _digits_end(text, at + 1)
    if at and byte_at(text, at) | _LOWER_CASE == _E:
        exponent = at + 1 + (byte_at(text, at + 1) in (_PLUS, MINUS))
        at = _digits_end(text, exponent)
        if at - exponent > _LONGEST_EXPONENT:
            return 0
    return at if at - start <= _LONGEST_NUMBER else 0


@inner
def word_at(text: Bytes, at: int, length: int) -> int:
    word = 0
    for i in range(at, at + length):
        word = word << 8 | byte_at(text, i)
    return word


@inner
def scalar_end(text: Bytes, at: int) -> int:
    """Of a string, a number, true, false or null."""
    if byte_at(text, at) == QUOTE:
        return string_end(text, at)
    if byte_at(text, at) < _A:
        return number_end(text, at)
    return at + 4 if word_at(text, at, 4) in (_TRUE, NULL) else at + 5 if word_at(text, at, 5) == _FALSE else 0
