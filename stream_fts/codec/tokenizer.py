"""A batch of JSON objects as columns, with no Python object for a message.

The kernel checks each message's syntax, and finds the values of the wanted fields. Feeds repeat their symbols, times
and prices, so it lists each value once. What the values mean is for a parser, which reads one list for each field.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_fts.codec import json_syntax as syntax
from stream_fts.codec.json_syntax import byte_at, skip_space
from stream_fts.codec.texts import Bytes, Texts, copy_bytes
from stream_fts.jit import Ints, Records, inner, kernel, layout
from stream_fts.limits import MAX_MESSAGE_BYTES, MAX_NESTING

Path: TypeAlias = tuple[str, ...]
"""The keys that lead to a field. FIRST leads into an array."""
Mask: TypeAlias = NDArray[np.bool_]
Codes: TypeAlias = NDArray[np.int32]

FIRST = "\0"
SCALAR, NUMBER, OBJECT, ARRAY, ARRAY_OF_ONE = range(5)
"""What a field must hold. A NUMBER may also be null, or stand in quotes."""
ABSENT, _UNWANTED, _ROOT = -1, -1, 0
_VALUES_A_MESSAGE = 12
"""The room for distinct values is this many for each message. Past it, messages are left to the slow way."""

_LENGTHS = 32
_FIELD = layout(kind="<i8", parent="<i8", first="<i8", next_of_length="<i8")
"""`first` is the field of an array's first item. Fields whose keys have one length, modulo _LENGTHS, form a chain."""
_VALUE = layout(field="<i4", code="<i4", start="<i8", end="<i8")
_LIST = layout(count="<i8", size="<i8", end="<i8")
_LEVEL = layout(field="<i8", closer="<i8")
_parse_any = msgspec.json.Decoder().decode


class Table(NamedTuple):
    """The fields of a batch. `codes[field, message]` indexes that field's list of distinct values, or is ABSENT."""

    is_read: Mask
    """False for a message that is not one JSON object, is over a limit, or holds something else in a wanted field."""
    codes: Codes
    fields: dict[Path, int]
    """The number of each field that some message has."""
    lists: bytes
    """The fields' distinct values as JSON, each after a comma. Field n's end at `bounds[n]`."""
    bounds: list[int]

    def distinct(self, path: Path, parse: Callable[[bytes], Any] = _parse_any) -> tuple[list[Any], Codes]:
        """A field's values, and each message's index among them."""
        if (field := self.fields.get(path)) is None:
            return [], np.full(len(self.is_read), ABSENT, np.int32)
        return parse(b"[%b]" % self.lists[self.bounds[field - 1] + 1 : self.bounds[field]]), self.codes[field]

    def has(self, path: Path) -> Mask:
        field = self.fields.get(path)
        return np.zeros(len(self.is_read), bool) if field is None else np.not_equal(self.codes[field], ABSENT)

    def where(self, path: Path, holds: Callable[[Any], object]) -> Mask:
        """The messages that have this field, with a value for which this holds."""
        values, codes = self.distinct(path)
        return np.array([*map(holds, values), False], bool)[codes]


class Tokenizer:
    """For these fields and what each must hold. An object or array must be listed before the fields in it."""

    def __init__(self, kinds: dict[Path, int]) -> None:
        self._paths = [(), *kinds]
        self._keys = Texts.of([b"", *(path[-1].encode() for path in kinds)])
        self._fields, self._first_of_length = np.full(len(self._paths), _UNWANTED, _FIELD), np.full(_LENGTHS, _UNWANTED)
        self._fields["kind"] = OBJECT, *kinds.values()
        for number, path in enumerate(kinds, 1):
            field, parent, length = (
                self._fields[number],
                self._paths.index(path[:-1]),
                len(path[-1].encode()) % _LENGTHS,
            )
            if path[-1] == FIRST:
                self._fields[parent]["first"] = number
            else:
                field["parent"], field["next_of_length"] = parent, self._first_of_length[length]
                self._first_of_length[length] = number

    def read(self, messages: Texts) -> Table:
        """Raises UnicodeDecodeError if they are not all UTF-8."""
        if messages.data.max(initial=0) >= 0x80:
            str(messages.data.data, "utf-8")
        count, room = len(messages.bounds) - 1, len(messages.bounds) * _VALUES_A_MESSAGE
        is_read, codes = np.empty(count, bool), np.full((len(self._fields), count), ABSENT, np.int32)
        values, buckets = np.empty(room, _VALUE), np.zeros(1 << room.bit_length(), np.int32)
        lists, texts = np.zeros(len(self._fields), _LIST), np.empty(len(messages.data), np.uint8)
        wanted: tuple[Records, Ints, Bytes, Ints] = self._fields, self._first_of_length, *self._keys
        levels = np.empty(MAX_NESTING, _LEVEL)
        size = _read(*messages, *wanted, levels, values, buckets, lists, texts, codes, is_read)
        fields = {self._paths[field]: field for field in lists["count"].nonzero()[0].tolist()}
        return Table(is_read, codes, fields, texts[:size].tobytes(), lists["end"].tolist())


@inner
def _same(text: Bytes, start: int, end: int, other: Bytes, other_start: int, other_end: int) -> bool:
    if end - start != other_end - other_start:
        return False
    while start < end and byte_at(text, start) == byte_at(other, other_start):
        start, other_start = start + 1, other_start + 1
    return start == end


@inner
def _code_of(data: Bytes, start: int, end: int, field: int, values: Records, buckets: Codes, lists: Records) -> int:
    """The value's index in its field's list. A new value is added to the list, or is ABSENT if there is no room.

    `buckets` is a hash table, with linear probing, of indices into `values`. `values[0].code` counts those in use.
    """
    digest = field
    for at in range(start, end):
        digest = (digest * 33 + byte_at(data, at)) & 0xFFFFFFFF
    bucket = (digest * 0x61C88647 >> 24) & (len(buckets) - 1)
    while buckets[bucket]:
        value = values[buckets[bucket]]
        if value.field == field and _same(data, start, end, data, value.start, value.end):
            return int(value.code)
        bucket = (bucket + 1) & (len(buckets) - 1)
    if values[0].code + 1 == len(values):
        return ABSENT
    buckets[bucket] = values[0].code = values[0].code + 1
    value, its_list = values[buckets[bucket]], lists[field]
    value.field, value.code, value.start, value.end = field, its_list.count, start, end
    its_list.count, its_list.size = its_list.count + 1, its_list.size + 1 + end - start
    return int(value.code)


@inner
def _bounds_of_number(text: Bytes, start: int, end: int) -> tuple[int, int]:
    """Where a number or null lies, without any quotes around it. For any other scalar, (0, 0).

    The text "-0" is left to the slow way, which reads it as -0.0 while JSON's -0 is the integer 0.
    """
    if byte_at(text, start) == syntax.QUOTE:
        is_minus_zero = syntax.word_at(text, start + 1, 2) == syntax.MINUS << 8 | syntax.ZERO and end - start == 4
        return (start + 1, end - 1) if syntax.number_end(text, start + 1) == end - 1 and not is_minus_zero else (0, 0)
    return (
        (start, end)
        if byte_at(text, start) <= syntax.ZERO + 9 or syntax.word_at(text, start, 4) == syntax.NULL
        else (0, 0)
    )


@inner
def _read_message(
    text: Bytes,
    at: int,
    fields: Records,
    first_of_length: Ints,
    keys: Bytes,
    key_bounds: Ints,
    levels: Records,
    values: Records,
    buckets: Codes,
    lists: Records,
    codes: Codes,
) -> bool:
    """Read `text[at:]`, and write the code of each wanted field. `levels` are the objects and arrays that are open."""
    field, depth, at = _ROOT, 0, skip_space(text, at)
    while True:
        # 1. Read a scalar, or open an object or an array.
        byte, kind = byte_at(text, at), _UNWANTED if field == _UNWANTED else fields[field].kind
        if field != _UNWANTED and codes[field] != ABSENT:
            return False
        is_opened = (byte == syntax.OPEN_OBJECT) | (byte == syntax.OPEN_ARRAY)
        if is_opened:
            fits = kind == OBJECT if byte == syntax.OPEN_OBJECT else kind >= ARRAY
            if depth == len(levels) or not (fits or field == _UNWANTED):
                return False
            if field != _UNWANTED:
                codes[field], lists[field].count = 0, 1
            levels[depth].field = field
            levels[depth].closer = syntax.CLOSE_OBJECT if byte == syntax.OPEN_OBJECT else syntax.CLOSE_ARRAY
            depth, end = depth + 1, at + 1
        else:
            end = syntax.scalar_end(text, at)
            if not end or kind >= OBJECT:
                return False
            if field != _UNWANTED:
                first, last = _bounds_of_number(text, at, end) if kind == NUMBER else (at, end)
                codes[field] = _code_of(text, first, last, field, values, buckets, lists) if last else ABSENT
                if codes[field] == ABSENT:
                    return False

        # 2. Close whatever ends here, and pass the comma.
        at = skip_space(text, end)
        while depth and byte_at(text, at) == levels[depth - 1].closer:
            depth, at, is_opened = depth - 1, skip_space(text, at + 1), False
        if not depth:
            return at == len(text)
        if not is_opened:
            if byte_at(text, at) != syntax.COMMA:
                return False
            at = skip_space(text, at + 1)

        # 3. Find the field of the next value. A key with an escape is declined.
        parent = levels[depth - 1].field
        if levels[depth - 1].closer == syntax.CLOSE_ARRAY:
            if parent != _UNWANTED and fields[parent].kind == ARRAY_OF_ONE and not is_opened:
                return False
            field = fields[parent].first if is_opened and parent != _UNWANTED else _UNWANTED
            continue
        end = syntax.plain_end(text, at + 1)
        colon = skip_space(text, end + 1)
        if (
            byte_at(text, at) != syntax.QUOTE
            or byte_at(text, end) != syntax.QUOTE
            or byte_at(text, colon) != syntax.COLON
        ):
            return False
        field = first_of_length[(end - at - 1) & (_LENGTHS - 1)]
        while field != _UNWANTED and not (
            fields[field].parent == parent and _same(text, at + 1, end, keys, key_bounds[field], key_bounds[field + 1])
        ):
            field = fields[field].next_of_length
        at = skip_space(text, colon + 1)


@kernel
def _read(
    data: Bytes,
    bounds: Ints,
    fields: Records,
    first_of_length: Ints,
    keys: Bytes,
    key_bounds: Ints,
    levels: Records,
    values: Records,
    buckets: Codes,
    lists: Records,
    texts: Bytes,
    codes: Codes,
    is_read: Mask,
) -> int:
    """Read each message. Then write the lists to `texts`, each value after a comma, and return where they end."""
    values[0].code = 0
    for row in range(len(is_read)):
        start, end = bounds[row], bounds[row + 1]
        is_read[row] = end - start <= MAX_MESSAGE_BYTES and _read_message(
            data[:end], start, fields, first_of_length, keys, key_bounds, levels, values, buckets, lists, codes[:, row]
        )
    size = 0
    for its_list in lists:
        its_list.end, size = size, size + its_list.size
    for value in values[1 : values[0].code + 1]:
        its_list = lists[value.field]
        texts[its_list.end] = syntax.COMMA
        its_list.end = copy_bytes(texts, its_list.end + 1, data, value.start, value.end)
    return size
