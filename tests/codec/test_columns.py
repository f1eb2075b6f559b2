"""Decoding a batch as columns is held to decoding each message."""

import json
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_fts.codec.decode import Decoder
from stream_fts.codec.texts import Texts
from stream_fts.pipeline.deduplication import Deduplicator
from stream_fts.ticks import QUOTE_FIELDS
from stream_fts.times import NO_TIME, TAIPEI, all_to_micros, find_zone, to_micros

OURS = [
    b'{"symbol":"TX","ts":"2025-01-06T01:01:02Z","price":23400.0,"volume":null}',
    b' {\n "price" : -1e-3 ,\t"ts": 1736125262345, "volume": 2, "symbol": "\\u53f0\\"\\\\"}\r\n',
    '{"symbol": "台, }", "ts": "2025-01-06 09:01:02.5", "price": 0, "bid": 0.1, "ask": 2, "ask_size": 3}'.encode(),
    b'{"symbol":"TX","ts":1736125262,"price":"7.5","z":1,"venue":{"id":[1,{"price":true}],"name":"a\\n"},"flags":[]}',
    b'{"symbol":"TX","ts":1736125262.25,"bid":1,"ask":2,"bid_size":4,"volume":0}',
    b'{"event":"clock","ts":1736125262}',
]
BOOK = b'"bid_price":["23209","23208"],"bid_volume":[4,9],"ask_price":["23211","23212"],"ask_volume":[2,7]'
SHIOAJI = [
    b'{"code":"TXFA5","date":"2025/01/06","time":"09:01:02.345000","close":"23210","volume":2,"total_volume":9,'
    b'"open":"23000","z":"-1","simtrade":false}',
    b'{"code":"2330","datetime":"2025-01-06T09:01:02.345000","close":1100.0,"volume":2,"simtrade":0}',
    b'{"code":"TXFA5","date":"2025-01-06","time":"09:01:02.4","close":"23210","volume":2,"total_volume":9,%b}' % BOOK,
    b'{"code":"TXFA5","date":"2025-01-06","time":"09:01:02.4","close":"23210","volume":0,%b}' % BOOK,
    b'{"code":"TXFA5","datetime":"2025-01-06 09:01:03",%b}' % BOOK,
    b'{"code":"2330","datetime":"2025/01/06 09:01:02.345000","close":1100.0,"volume":2}',
]
FUGLE = [
    b'{"event":"data","channel":"trades","data":{"symbol":"TXFA5","trades":[{"price":23210,"size":1,"ask":23211}],'
    b'"total":{"tradeVolume":7},"time":1736125262345000}}',
]
FUGLE_STOCKS = [
    b'{"event":"data","data":{"symbol":"2330","price":1100,"size":5,"bid":1095,"z":3,"time":1736125262345000}}',
]


def columns(decoded):
    ticks, deduplicator = decoded.ticks, Deduplicator()
    numbers = ticks.ts, ticks.price, ticks.volume, ticks.feature_columns([*QUOTE_FIELDS, "z"])
    passed_over = decoded.deduplicated(deduplicator).passed_over
    return (
        (sorted(ticks.names), ticks.symbols(), [own.tobytes() for own in numbers], list(decoded.origins)),
        (decoded.rejected, passed_over, deduplicator.unmatched(ticks.names)),
    )


def as_columns(messages, **options):
    """How many of the messages were read as columns. The batch must be what reading each one gives."""
    decoder = Decoder(TAIPEI, **{"quotes": True} | options)
    expected = columns(decoder.decode_each(messages))
    with patch.object(decoder, "_plain", wraps=decoder._plain) as one_by_one:
        assert columns(decoder.decode(Texts.of(messages))) == expected, messages
    return len(messages) - one_by_one.call_count


@pytest.mark.parametrize("features", [(), ("z",)])
@pytest.mark.parametrize("messages", [OURS, SHIOAJI, FUGLE, FUGLE_STOCKS], ids=["ours", "Shioaji", "futures", "stocks"])
def test_each_senders_messages_are_read_as_columns_however_they_are_written(messages, features):
    assert as_columns(messages * 3, features=features) == 3 * len(messages)


def test_quotes_that_are_not_wanted_are_passed_over_as_columns():
    assert as_columns(SHIOAJI, quotes=False) == len(SHIOAJI)


def test_many_distinct_values_keep_their_rows():
    ticks = [{"symbol": f"S{n % 700}", "ts": 1_736_125_262_000 + n, "price": n / 7 + 1} for n in range(5000)]
    assert as_columns([json.dumps(tick).encode() for tick in ticks]) == 5000


@pytest.mark.parametrize("cut", [b'"volume":', b'"volume":[', b'"volume":[{}', b'"volume":[{},', b'"note":"}'])
def test_joining_lets_no_message_pass_for_two_and_no_two_for_one(cut):
    first = OURS[0].replace(b'"volume":null}', cut.replace(b"volume", b"more"))
    for second in (b"{}}", b"{}]}", b'{"}'):
        assert as_columns([OURS[0], first, second, OURS[0] * 2, OURS[0]]) == 2


@pytest.mark.parametrize(
    "odd",
    [
        OURS[0] * 2,
        b"",
        OURS[0][:20],
        OURS[0].replace(b"23400.0", b"[1]"),
        OURS[0].replace(b'"volume"', b'"price"'),
        OURS[0].replace(b'"volume"', b'"pric\\u0065"'),
        OURS[0].replace(b"null", b'"null"'),
        OURS[0].replace(b"TX", b"\\ud800"),
        OURS[0].replace(b"null", b"1,"),
        OURS[0].replace(b"null", b"-1"),
        OURS[0].replace(b"null", b'1,"simtrade":true'),
        OURS[0].replace(b"null", b'1,"deep":' + b"[" * 16 + b"]" * 16),
        OURS[0].replace(b"null", b'1,"long":' + b"1" * 5000),
        OURS[0].replace(b"23400.0", b"0").replace(b"null", b"0"),
        OURS[0].replace(b'"TX"', b"7"),
        OURS[0].replace(b"2025", b"9025"),
        b'{"symbol":"TX","price":1}',
        b'{"type":"heartbeat"}',
        SHIOAJI[0],
        FUGLE[0].replace(b"}]", b'},{"price":23211}]'),
    ],
    ids=lambda odd: str(odd[-30:]),
)
def test_an_unusual_message_is_decoded_by_itself_and_its_neighbours_are_not(odd):
    assert as_columns([*OURS, odd, *OURS]) == 2 * len(OURS)


@pytest.mark.parametrize("odd", [b'1,"note":"\xff"', b'1,"bid":"-0"'])
def test_what_msgspec_would_overlook_leaves_the_batch_to_be_decoded_one_by_one(odd):
    assert as_columns([OURS[0], OURS[0].replace(b"null", odd)]) == 0


def test_on_one_channel_the_latest_trades_are_remembered_as_if_each_had_come_alone():
    lines = [SHIOAJI[0].replace(b":9,", b":%d," % total) for total in range(1, 100)]
    decoder, together, alone = Decoder(TAIPEI), Deduplicator(), Deduplicator()
    decoder.decode(lines).deduplicated(together)
    for line in lines:
        decoder.decode([line]).deduplicated(alone)
    assert together.unmatched(["TXFA5"]) == alone.unmatched(["TXFA5"])
    twins = [SHIOAJI[2].replace(b":9,", b":%d," % total) for total in (67, 68, 99)]
    assert [len(decoder.decode([twin]).deduplicated(together).ticks) for twin in twins[::-1]] == [0, 0, 1]


@given(st.lists(st.lists(st.sampled_from([*OURS, *SHIOAJI, b"{}"]), max_size=9), min_size=1, max_size=4))
def test_a_small_batch_gives_the_same_packed_or_listed(batches):
    decoder = Decoder(TAIPEI, quotes=True)
    packed = [Texts.of(batch) if number % 2 else batch for number, batch in enumerate(batches)]
    assert list(map(columns, map(decoder.decode, packed))) == [columns(decoder.decode_each(b)) for b in batches]


@pytest.mark.parametrize("zone", [TAIPEI, find_zone("America/New_York")])
@pytest.mark.parametrize(
    "stamps",
    [
        ["2024-11-03T00:59:59.999999", "2024-11-03T01:30:00", "2024-11-03 02:00", "2024-03-10T02:30:00"],
        ["2024-11-03T00:59:59.999999", "2024-11-03 01:30:00", "2024-11-03T02:00:00.000"],
        ["2025-01-06T09:00:00", "2025-07-07T09:00:00", "2025-12-08T09:00:00"],
        ["2025-01-06T09:00:00.000001", "2025-01-06 09:00:00"],
        ["2025-01-06T01:01:02Z", "1969-12-31T23:59:59.5+08:00"],
        ["2025-01-06T01:01:02Z", "2025-01-06T01:01:02"],
        ["2001011212345", "2025-01-06"],
        *([1_736_125_262 * 1000**power + 999, 1_736_125_263 * 1000**power] for power in range(4)),
        [1_736_125_262, 1_736_125_262_000, -5, 1.5e9],
    ],
)
def test_stamps_that_are_read_together_give_what_each_gives(stamps, zone):
    expected = [to_micros(stamp, zone) for stamp in stamps]
    assert all_to_micros(stamps, zone).tolist() == expected
    impossible = "0000-01-01T00:00:00", "2025-02-29T00:00:00", "2025-01-06T09:00:60", "2025-01-06T24:00:01"
    for bad in ("soon", "9999-01-01", True, None, 10**25, *impossible):
        assert all_to_micros([*stamps, bad], zone).tolist() == [*expected, NO_TIME]
