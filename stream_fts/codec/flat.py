"""A batch of flat JSON objects as columns. Feeds repeat their symbols, times and prices, so each is listed once.

The kernel finds where values begin and end, and no more. Whether they are JSON, and what they mean, is for a parser.
"""

from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from stream_fts.codec.texts import Bytes, Texts, copy_bytes
from stream_fts.jit import Ints, inner, kernel

ABSENT = -1
_QUOTE, _BACKSLASH, _COLON, _COMMA, _OPEN, _CLOSE, _SPACE, _TAB, _LINE_FEED, _RETURN = b'"\\:,{} \t\n\r'


class Distinct(NamedTuple):
    """`values` has a JSON array of distinct values for each kind.

    `codes[field, message]` indexes that of the field's kind, or is ABSENT. `counts` says how many have each field.
    """

    values: list[bytes]
    codes: Ints
    counts: list[int]


class Fields:
    """The names that an object may have, each with the number of its kind."""

    def __init__(self, kinds: dict[str, int], longest_message: int) -> None:
        self._names, self._kinds = Texts.of([orjson.dumps(name) for name in kinds]), np.array([*kinds.values()])
        self._count, self._longest = max(kinds.values()) + 1, longest_message

    def split(self, messages: Texts) -> Distinct | None:
        """None unless each is short enough, and one object that has some of these names once and no other."""
        codes, counts = (
            np.empty((len(self._kinds), len(messages.bounds) - 1), np.int64),
            np.zeros(len(self._kinds), np.int64),
        )
        lists, seen = np.empty((self._count, len(messages.data)), np.uint8), np.empty((codes.size + 1, 4), np.int64)
        table, sizes = np.zeros(2 << codes.size.bit_length(), np.int32), np.zeros((self._count, 2), np.int64)
        if not _split(*messages, self._longest, *self._names, self._kinds, table, seen, lists, sizes, codes, counts):
            return None
        ends = enumerate(sizes[:, 0].tolist())
        return Distinct([b"[%b]" % lists[kind, 1:end].tobytes() for kind, end in ends], codes, counts.tolist())


@inner
def _skip(text: Bytes, at: int) -> int:
    """Past any white space."""
    while at < len(text) and (text[at] == _SPACE or text[at] == _TAB or text[at] == _LINE_FEED or text[at] == _RETURN):
        at += 1
    return at


@inner
def _after(text: Bytes, at: int, expected: int) -> int:
    """Past this byte and the white space around it, or 0 if it does not come next."""
    at = _skip(text, at)
    return _skip(text, at + 1) if at < len(text) and text[at] == expected else 0


@inner
def _same(text: Bytes, other: Bytes) -> bool:
    if len(text) != len(other):
        return False
    differences = 0
    for i in range(len(text)):
        differences |= text[i] ^ other[i]
    return differences == 0


@inner
def _value(text: Bytes) -> tuple[int, int]:
    """The length of the value that begins a text, or 0 if it has no end, and its hash."""
    is_string, is_escaped, digest = len(text) > 0 and text[0] == _QUOTE, True, 0
    for i in range(len(text)):
        byte = int(text[i])
        if is_string:
            if byte == _QUOTE and not is_escaped:
                return i + 1, digest
            is_escaped = byte == _BACKSLASH and not is_escaped
        elif (byte <= _SPACE) | (byte == _COMMA) | (byte == _CLOSE):
            return i, digest
        digest = (digest * 33 + byte) & 0xFFFFFFFF
    return 0, 0


@kernel
def _split(
    data: Bytes,
    bounds: Ints,
    longest: int,
    names: Bytes,
    name_bounds: Ints,
    kinds: Ints,
    table: NDArray[np.int32],
    seen: Ints,
    lists: Bytes,
    sizes: Ints,
    codes: Ints,
    counts: Ints,
) -> bool:
    """`table` hashes to the rows of `seen`: a value's kind, code, and bounds in its list, whose bytes and length
    are in `sizes`."""
    distinct = 0
    for row in range(len(bounds) - 1):
        for field in range(len(kinds)):
            codes[field, row] = ABSENT
        text, field = data[bounds[row] : bounds[row + 1]], 0
        at = _after(text, 0, _OPEN) if len(text) <= longest else 0
        while True:
            # The names mostly come in order, so the search goes on from the last.
            length = 0
            for _ in range(len(kinds) if at else 0):
                name = names[name_bounds[field] : name_bounds[field + 1]]
                if _same(name, text[at : at + len(name)]):
                    length = len(name)
                    break
                field = (field + 1) % len(kinds)
            at = _after(text, at + length, _COLON) if length and codes[field, row] == ABSENT else 0
            length, digest = _value(text[at:]) if at else (0, 0)
            if not length:
                return False
            value, kind = text[at : at + length], kinds[field]
            bucket = ((digest * 0x61C88647) >> 16) & (len(table) - 1)
            while table[bucket]:
                entry = seen[table[bucket]]
                if entry[0] == kind and _same(value, lists[kind, entry[2] : entry[3]]):
                    break
                bucket = (bucket + 1) & (len(table) - 1)
            if not table[bucket]:
                table[bucket] = distinct = distinct + 1
                entry, start = seen[distinct], sizes[kind, 0] + 1
                lists[kind, start - 1] = _COMMA
                entry[0], entry[1], entry[2], entry[3] = kind, sizes[kind, 1], start, start + length
                sizes[kind, 0], sizes[kind, 1] = copy_bytes(lists[kind], start, value, 0, length), sizes[kind, 1] + 1
            codes[field, row], counts[field] = seen[table[bucket], 1], counts[field] + 1
            field = field + 1 if field + 1 < len(kinds) else 0
            if _after(text, at + length, _CLOSE) == len(text):
                break
            at = _after(text, at + length, _COMMA)
    return True
