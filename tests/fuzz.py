"""The batch reader, the batch writer and decoding as columns, each against the slow way on seeded random input.

`test_fuzz.py` runs this in a process of its own, because numba reads NUMBA_BOUNDSCHECK when it is imported.
"""

import copy
import json
import random
import struct
import sys
from contextlib import suppress

import numpy as np
import pytest
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import _MemoryRecordsPy as PythonRecords
from aiokafka.record.util import calc_crc32c

from stream_fts.codec.texts import Texts, copy_bytes
from stream_fts.codec.vendors import SHAPES
from stream_fts.jit import kernel
from stream_fts.kafka.client.compression import plain_parts
from stream_fts.kafka.client.record_batches import RecordBatch, pack_headers, read_batches
from tests.codec.test_columns import FUGLE, FUGLE_STOCKS, OURS, SHIOAJI, as_columns
from tests.kafka.test_batches import SIGNATURE, written

ROUNDS = int(sys.argv[1]) if len(sys.argv) > 1 else 8000
JSON_PIECES = [b"null", b"true", b"1e400", b"\\u", b'"price":', *(bytes([byte]) for byte in b'"\\:,{}[] \x000-e.\xff')]
PATHS = [path for shape in SHAPES for path in (*shape.paths.values(), *shape.times, *shape.plain)]
NAMES = sorted({step for path in PATHS for step in path.split(".")} | {"z", "index", "Date", "bids"})
VALUES = [
    *(None, True, False, 0, 0.0, -0.0, 1, -1, 2.5, 1e16, 1736125262, [], [0], [None], ["1", "x"], {}, [{"price": 1}]),
    *("", "0", "-0", "1", "-", " 1", "null", "nan", "true", "A", "2025-01-06", "09:01:02", "2025-01-06T09:01:02"),
    *("data", "clock", "error", "trades", "books", "heartbeat", "ODDLOT"),
]
BATCH_PIECES = [bytes([byte]) * count for byte in (0, 1, 2, 0x7E, 0x7F, 0x80, 0xFF) for count in (1, 1, 4, 9)]


def text(dice):
    return dice.randbytes(dice.choice([0, 1, 5, 20, 63, 64, 65, 200, 8191 * (dice.random() < 0.1)]))


def damaged(dice, data, pieces):
    """Up to three places are overwritten, cut out, added to, or made the end."""
    for _ in range(dice.randint(0, 3)):
        start, piece = dice.randint(0, len(data)), dice.choice([*pieces, b"", dice.randbytes(1)])
        data = data[:start] + piece + data[start + dice.choice([len(piece)] * 6 + [0, 1, len(data)]) :]
    return data


def with_valid_checksum(batch):
    """So that the damage is not caught by the checksum alone."""
    return batch[:17] + struct.pack(">I", calc_crc32c(batch[21:])) + batch[21:] if len(batch) > 21 else batch


def fuzz_reader(dice):
    rows = ([(dice.choice([None, text(dice)]), text(dice)) for _ in range(3)] for _ in range(2))
    batches = (written(100 * n, own, compression=dice.choice([0, 0, 0, 3])) for n, own in enumerate(rows))
    data, offset = (
        b"".join(with_valid_checksum(damaged(dice, batch, BATCH_PIECES)) for batch in batches),
        dice.randint(0, 4),
    )
    ours = None
    with suppress(CorruptRecordException):
        ours = read_batches(b"".join(plain_parts(data)), offset)
    if not ours:
        return False
    values, theirs, is_whole = ours[0].values.tolist(), [], False
    # aiokafka also parses the headers, which we skip. If it gives up, what it has read so far must agree.
    with suppress(Exception):
        for batch in iter(PythonRecords(data).next_batch, None):
            for record in batch:
                theirs += [record.value] * (record.offset >= offset)
        is_whole = True
    assert theirs == (values if is_whole else values[: len(theirs)]), data
    return is_whole


def fuzz_writer(dice):
    keys, values = [text(dice) for _ in range(3)], [text(dice) for _ in range(dice.choice([1, 5, 70]))]
    codes = np.array([dice.randrange(3) for _ in values])
    rows, transactional = np.array(dice.sample(range(len(values)), len(values))), dice.random() < 0.5
    most = dice.choice([0, 100, 1000, 1 << 20])
    columns = Texts.of(keys), codes, Texts.of(values), rows, pack_headers(SIGNATURE)
    ours = RecordBatch(*columns, most_bytes=most, transactional=transactional)
    ours._set_producer_state(7, 2, 9)
    theirs = DefaultRecordBatchBuilder(2, 0, transactional, 7, 2, 9, 1 << 22)
    for number, row in enumerate(rows[: ours.record_count()]):
        theirs.append(number, ours._stamp, keys[codes[row]], values[row], SIGNATURE * (number == len(rows) - 1))
    assert bytes(ours._build()) == bytes(theirs.build())
    return ours.record_count() == len(rows)


def fuzz_damaged_json(dice):
    sender = dice.choice([OURS, SHIOAJI, FUGLE, FUGLE_STOCKS])
    messages = [damaged(dice, dice.choice(sender), JSON_PIECES) for _ in range(dice.randint(1, 2))]
    return as_columns(messages, quotes=dice.random() < 0.5) > 0


def fuzz_shapes(dice):
    """Valid JSON, in which a few of the fields that any sender has are odd or missing."""

    def changed(line):
        message = json.loads(line)
        for _ in range(dice.randint(0, 3)):
            part = message
            for step in ("data", "trades", 0)[: dice.choice([0, 1, 3]) if sender in (FUGLE, FUGLE_STOCKS) else 0]:
                with suppress(LookupError, TypeError):
                    part = part[step] if isinstance(part[step], dict | list) else part
            if isinstance(part, dict) and dice.random() < 0.8:
                part[dice.choice([*part, *NAMES])] = copy.deepcopy(dice.choice(VALUES))
            elif part:
                part.pop(dice.choice([*part]) if isinstance(part, dict) else 0)
        return json.dumps(message).encode()

    sender = dice.choice([OURS, SHIOAJI, FUGLE, FUGLE_STOCKS])
    messages = [changed(dice.choice(sender)) for _ in range(dice.randint(1, 3))]
    return as_columns(messages, quotes=dice.random() < 0.5, features=dice.choice([(), ("z",)])) > 0


@kernel
def _write_past_the_end(data):
    copy_bytes(data, 1, data, 0, len(data))


if __name__ == "__main__":
    with pytest.raises(IndexError):
        _write_past_the_end(np.zeros(16, np.uint8)[:4])
    for fuzz in (fuzz_reader, fuzz_writer, fuzz_damaged_json, fuzz_shapes):
        dice = random.Random(fuzz.__name__)
        taken = sum(fuzz(dice) for _ in range(ROUNDS))
        assert ROUNDS / 20 < taken < ROUNDS * 19 / 20, f"{fuzz.__name__} tried too little of one outcome: {taken}"
