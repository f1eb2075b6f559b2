"""Our reading and writing of Kafka's record batches is held to aiokafka's."""

import struct

import numpy as np
import pytest
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_fts.codec.texts import Texts
from stream_fts.kafka.client import compression
from stream_fts.kafka.client.compression import PART_RECORDS, plain_parts
from stream_fts.kafka.client.record_batches import Fetched, RecordBatch, pack_headers, read_batches

texts = st.binary(max_size=9) | st.sampled_from([63, 64, 8191, 8192]).map(bytes)
SIGNATURE = [("group", b"ours")]


def batches_in(data):
    return list(iter(MemoryRecords(data).next_batch, None))


@given(st.lists(st.tuples(st.integers(0, 2), texts), min_size=1, max_size=90), st.integers(0, 30_000), st.booleans())
def test_aiokafka_reads_what_we_write(rows, most, transactional):
    keys, (codes, values) = [b"", b"TX", b"k" * 200], zip(*rows, strict=True)
    left, read = np.arange(len(rows)), []
    while len(left):
        columns = Texts.of(keys), np.array(codes), Texts.of(values)
        ours = RecordBatch(*columns, left, pack_headers(SIGNATURE), most_bytes=most, transactional=transactional)
        left = left[ours.record_count() :]
        ours._set_producer_state(7, 2, len(read))
        (batch,) = batches_in(data := bytes(ours._build()))
        assert batch.validate_crc()
        assert (batch.is_transactional, batch.producer_id, batch.base_sequence) == (transactional, 7, len(read))
        records = list(batch)
        assert [record.offset for record in records] == list(range(batch.next_offset))
        assert len(data) <= most or len(records) == 1
        read += records
    assert [(record.key, record.value) for record in read] == [(keys[code], value) for code, value in rows]
    assert [record.headers for record in read] == [[]] * (len(rows) - 1) + [SIGNATURE]


def written(first, rows, *, compression=0, transactional=0, attributes=0):
    """A batch as a broker holds it. Every other offset is missing, as after compaction."""
    builder = DefaultRecordBatchBuilder(2, compression, transactional, -1, -1, 0, 1 << 20)
    for number, (key, value) in enumerate(rows):
        builder.append(2 * number, 1_736_125_262_000 + (-99) ** (number % 4), key, value, SIGNATURE * (number % 3))
    data = bytearray(builder.build())
    data[22] |= attributes
    struct.pack_into(">q", data, 0, first)
    struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
    return bytes(data)


rows = st.lists(st.tuples(st.none() | texts, texts), min_size=1, max_size=5)


@settings(max_examples=100)
@given(rows, rows, st.integers(0, 12), st.integers(0, 60), st.sampled_from([0, 8]))
def test_we_read_what_aiokafka_reads_from_any_offset(first, second, skipped, tail, by_broker):
    start = 2**40
    data = written(start, first, attributes=by_broker) + written(start + 20, second) + written(start + 40, first)[:tail]
    records = [record for batch in batches_in(data) for record in batch if record.offset >= start + skipped]
    (ours, following), theirs = read_batches(data, start + skipped), Fetched.of(records)
    assert (ours.values.tolist(), ours.count, ours.last) == (theirs.values, theirs.count, theirs.last)
    assert following == batches_in(data)[-1].next_offset


CODECS = pytest.mark.parametrize("codec", [1, 2, 3, 4], ids=["gzip", "snappy", "lz4", "zstd"])


@CODECS
def test_compressed_batches_become_the_plain_ones(codec):
    rows = [(b"k%d" % n, b"v" * 500) for n in range(4)]
    plain, packed = (written(0, rows) + written(10, rows, compression=own) for own in (0, codec))
    assert len(packed) < len(plain)
    assert list(plain_parts(packed + packed[:70])) == [plain]
    with pytest.raises(CorruptRecordException):
        list(plain_parts(packed[:-1] + b"?"))


@CODECS
def test_a_batch_of_too_many_bytes_is_split_and_a_record_of_too_many_is_cut_short(codec, monkeypatch):
    monkeypatch.setattr(compression, "PART_BYTES", 30_000)
    monkeypatch.setattr(compression, "KEPT_BYTES", 20_000)
    noise = np.random.default_rng(0).bytes
    rows = [(b"k", noise(9000))] * 9 + [(None, noise(90_000)), (noise(40_000), None), (b"", b"last")]
    packed = written(7, rows, compression=codec)
    parts = list(plain_parts(packed))
    batches = [batch for part in parts for batch in batches_in(part)]
    assert max(map(len, parts)) < 2 * 30_000 < len(b"".join(parts))
    assert all(batch.validate_crc() for batch in batches)
    records = [list(batch) for batch in batches]
    assert [batch.next_offset for batch in batches] == [own[-1].offset + 1 for own in records]
    assert [(r.offset, r.timestamp, r.key, r.value) for own in records for r in own] == [
        (r.offset, r.timestamp, r.key and r.key[:20_000], r.value and r.value[:20_000]) for r in batches_in(packed)[0]
    ]


def test_a_large_fetch_is_split_between_batches():
    packed, plain = (written(0, [(None, b"v")] * (PART_RECORDS // 2), compression=own) for own in (3, 0))
    assert list(plain_parts(packed * 5 + packed[:99])) == [plain * 2, plain * 2, plain]


@pytest.mark.parametrize("kind", [{"transactional": 1}, {"attributes": 0x20}])
def test_transactions_are_left_to_aiokafka(kind):
    plain = [(b"k", b"v" * 500)]
    assert read_batches(written(0, plain), 0)
    assert read_batches(written(0, plain) + written(2, plain, **kind), 0) is None


def test_a_tombstone_is_not_taken_for_an_empty_value():
    assert read_batches(written(0, [(b"k", b"v"), (b"k", None)]), 0) is None


def test_no_damaged_byte_is_taken():
    data = written(0, [(b"key", b"value"), (None, b""), (b"", b"more")])
    assert read_batches(data, 0)
    # The first offset and the leader's epoch have no checksum.
    for index in (*range(8, 12), *range(16, len(data))):
        for byte in {0, 1, 0x7E, 0x7F, 0x80, 0xFF} - {data[index]}:
            assert read_batches(data[:index] + bytes([byte]) + data[index + 1 :], 0) is None
