"""Decoding a batch as columns is held to decoding each message."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_fts.codec.decode import Decoder
from stream_fts.codec.texts import Texts
from tests.sources.files.samples import TAIPEI

USUAL = [
    b'{"symbol":"TX","ts":"2025-01-06T01:01:02Z","price":23400.0,"volume":null}',
    b' {\n "price" : -1e-3 ,\t"ts": 1736125262345, "volume": 2, "symbol": "\\u53f0\\"\\\\"}\r\n',
    '{"symbol": "台, }", "ts": "2025-01-06 09:01:02.5", "price": 0, "bid": 0.1, "ask": 2, "ask_size": 3}'.encode(),
    b'{"symbol":"TX","ts":1736125262.25,"bid":1,"ask":2,"bid_size":4,"volume":0}',
]


def columns(decoded):
    ticks = decoded.ticks
    numbers = (
        ticks.ts,
        ticks.price,
        ticks.volume,
        np.full((len(ticks), 4), np.nan) if ticks.quotes is None else ticks.quotes,
    )
    return (
        ticks.symbols(),
        [own.tobytes() for own in numbers],
        list(decoded.origins),
        decoded.rejected,
        decoded.passed_over,
    )


def agree(messages, quotes=True):
    """Whether the batch was taken as columns. If it was, they are right."""
    decoder = Decoder(TAIPEI, quotes=quotes)
    plain = decoder.decode_plain(Texts.of(messages))
    assert plain is None or columns(plain) == columns(decoder.decode_each(messages))
    return plain is not None


def test_ticks_are_taken_as_columns_however_they_are_written():
    assert agree(USUAL * 3)
    assert agree(USUAL[:3], quotes=False)
    assert not agree(USUAL, quotes=False)


def test_many_distinct_values_keep_their_rows():
    ticks = [{"symbol": f"S{n % 700}", "ts": 1_736_125_262_000 + n, "price": n / 7 + 1} for n in range(5000)]
    assert agree([json.dumps(tick).encode() for tick in ticks])


@pytest.mark.parametrize(
    "batch",
    [
        [USUAL[0] * 2, b""],
        [USUAL[0][:20], USUAL[0][20:]],
        [USUAL[0].replace(b"23400.0", b"[1"), USUAL[0].replace(b"23400.0", b"2]")],
        [USUAL[0].replace(b'"volume"', b'"price"')],
        [USUAL[0].replace(b"null", b"1,")],
        [USUAL[0].replace(b"null", b"-1")],
        [USUAL[0].replace(b"23400.0", b"0").replace(b"null", b"0")],
        [USUAL[0], USUAL[0].replace(b"TX", b"T\\u0058")],
        [b'{"symbol":"TX","price":1}'],
        [b"{}"],
    ],
)
def test_what_only_looks_plain_is_left_to_be_decoded_one_by_one(batch):
    assert not agree(batch)


@given(st.lists(st.lists(st.sampled_from(USUAL), max_size=9), max_size=4), st.sampled_from([[], [None], [b"{}"]]))
def test_batches_that_are_decoded_together_each_give_what_they_give_alone(batches, bad):
    decoder, batches = Decoder(TAIPEI, quotes=True), [USUAL[2:] + bad, *batches]
    packed = [Texts.of(batch) if number % 2 else batch for number, batch in enumerate(batches)]
    for together, alone in zip(decoder.decode_together(packed), map(decoder.decode_each, batches), strict=True):
        assert (together.ticks.names, columns(together)) == (alone.ticks.names, columns(alone))
