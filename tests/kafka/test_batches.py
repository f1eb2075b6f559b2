"""Our reading and writing of Kafka's record batches is held to aiokafka's."""

import struct

import numpy as np
import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_fts.codec.texts import Texts
from stream_fts.kafka.client.batch_reader import Fetched, read_batches
from stream_fts.kafka.client.batch_writer import RecordBatch, pack_headers
from stream_fts.kafka.client.compression import PART_RECORDS, split_fetch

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


@pytest.mark.parametrize("compression", [1, 2, 3, 4], ids=["gzip", "snappy", "lz4", "zstd"])
def test_compressed_batches_give_the_records_of_plain_ones(compression):
    rows = [(b"k%d" % n, b"v" * 500) for n in range(4)]
    plain, packed = (
        written(0, rows) + written(10, rows, compression=own) + written(20, rows, compression=own)[:70]
        for own in (0, compression)
    )
    (expected, following), (ours, _) = read_batches(plain, 2), read_batches(packed, 2)
    assert len(packed) < len(plain)
    assert (ours.values.tolist(), ours.last, read_batches(packed, 2)[1]) == (
        expected.values.tolist(),
        expected.last,
        following,
    )
    assert [(record.offset, ours.key_of(n)) for n, record in enumerate(ours.records)][2:4] == [(6, b"k3"), (10, b"k0")]
    assert read_batches(packed[:-71] + b"?", 2) is None


def test_a_large_fetch_is_split_between_batches():
    batch = written(0, [(None, b"v")] * (PART_RECORDS // 2), compression=3)
    assert split_fetch(batch * 5 + batch[:99]) == [batch * 2, batch * 2, batch + batch[:99]]


@pytest.mark.parametrize("kind", [{"transactional": 1}, {"transactional": 1, "compression": 3}, {"attributes": 0x20}])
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
