import json
import math
from datetime import UTC, datetime

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_fts.codec import decode
from stream_fts.codec.decode import Decoder
from stream_fts.codec.encode import encode_forecasts, encode_marks, encode_ticks
from stream_fts.codec.texts import Texts
from stream_fts.marks.records import MARK
from stream_fts.messages import Forecast, Tick
from stream_fts.pipeline.batch import Rejection
from stream_fts.pipeline.deduplication import Deduplicator
from stream_fts.ticks import QUOTE_FIELDS, Ticks
from stream_fts.times import EARLIEST, LATEST, to_datetime
from tests.sources.files.samples import TAIPEI, read
from tests.support import engine, invoke, market

decoder = Decoder(TAIPEI)
WHEN = datetime(2025, 1, 6, 1, 1, 2, 345_000, UTC)
MICROS = 1_736_125_262_345_000


def rows_of(decoded):
    ticks = decoded.ticks
    return list(zip(ticks.symbols(), map(to_datetime, ticks.ts.tolist()), ticks.price, ticks.volume, strict=True))


def tick(**fields):
    return json.dumps({"symbol": "A", "ts": MICROS, "price": 5} | fields).encode()


def fugle(channel="trades", **data):
    return json.dumps({"event": "data", "channel": channel, "data": {"symbol": "A", "time": MICROS} | data}).encode()


TICKS = [
    *(tick(ts=ts, volume=2) for ts in (MICROS / 1e6, MICROS // 1000, MICROS, MICROS * 1000 + 7, str(MICROS))),
    *(
        tick(ts=ts, volume=2)
        for ts in ("2025-01-06T01:01:02.345Z", "2025-01-06T09:01:02.345+08:00", "2025-01-06 09:01:02.345")
    ),
    b'{"code":"A","date":"2025-01-06","time":"09:01:02.345000","close":"5","volume":2,"simtrade":false,"high":"9"}',
    b'{"code":"A","datetime":"2025-01-06T09:01:02.345000","close":5.0,"volume":2,"simtrade":0}',
    fugle(trades=[{"price": 5, "size": 2}]),
    b'{"code":"A","datetime":"2025/01/06 09:01:02.345000","close":5,"volume":2}',
    fugle(price=5, size=2, volume=999),
]
PASSED = {
    b'{"code":"A","datetime":"2025-01-06T09:01:02","close":5,"simtrade":1}': "trial match",
    fugle(price=5, isTrial=True): "trial match",
    b'{"event":"pong","data":{"time":1}}': "control event",
    fugle("books", bids=[]): "control event",
    fugle(price="-"): "no trade",
    b'{"code":"A","datetime":"2025-01-06T09:01:02","close":5,"volume":0}': "no trade",
    fugle(price=5, size=480, type="ODDLOT"): "odd lot",
    b'{"code":"A","datetime":"2025-01-06T09:01:02","close":5,"volume":50,"intraday_odd":true}': "odd lot",
    b'{"type":"heartbeat","timestamp":"2025-01-06T01:00:30Z","connection_id":"7"}': "control event",
    tick(price="-"): "no trade",
}


@pytest.mark.parametrize("message", TICKS)
def test_each_shape_gives_the_same_tick(message):
    assert rows_of(decoder.decode([message])) == [("A", WHEN, 5, 2)]


def test_an_index_has_no_volume_and_one_message_may_hold_several_trades():
    decoded = decoder.decode([fugle("indices", index=7.5), fugle(trades=[{"price": 1}, {"price": 2}])])
    assert (decoded.ticks.price.tolist(), list(decoded.origins)) == ([7.5, 1, 2], [0, 1, 1])
    index = b'{"Code":"A","Date":"2025/01/06","Time":"09:01:02","Close":7.5,"Volume":0}'
    assert decoder.decode([index, index.lower().replace(b'"a"', b'"001"')] * 30).ticks.price.tolist() == [7.5] * 60


@pytest.mark.parametrize("total", [{}, {"total_volume": 70}])
@pytest.mark.parametrize(("channels", "count"), [("TQ", 1), ("QT", 1), ("TT", 2), ("QQ", 2), ("TTQQ", 2), ("TQT", 2)])
def test_a_trade_on_two_channels_counts_once_and_look_alikes_on_one_are_kept(total, channels, count):
    trade = {"code": "A", "datetime": "2025-01-06T09:01:02", "close": 5, "volume": 2, "simtrade": 0} | total
    lines = [json.dumps(trade | ({"bid_price": [4], "ask_price": [5]} if c == "Q" else {})).encode() for c in channels]
    twins = Deduplicator()
    assert sum(len(decoder.decode([line]).deduplicated(twins).ticks) for line in lines) == count
    assert len(read(b"\n".join(lines), "feed.jsonl")[0]) == count


def test_what_is_no_trade_is_passed_over_and_no_error():
    decoded = decoder.decode(list(PASSED))
    assert (len(decoded.ticks), decoded.rejected, decoded.passed_over) == (0, [], list(enumerate(PASSED.values())))


def test_a_recording_of_a_live_feed_reads_as_the_service_reads_it():
    rows, said = read(b"\n".join([*TICKS, *PASSED]), "feed.jsonl")
    assert rows == [("A", WHEN, 5, 2)] * len(TICKS)
    assert "2 trial match" in said


@pytest.mark.parametrize(
    ("message", "reason", "detail"),
    [
        (None, "tombstone", "no value"),
        (b"\xff\x00{", "not_json", ""),
        (b"", "not_json", ""),
        (tick() + tick(), "not_json", "Extra"),
        (tick() + b" " * 70_000, "too_large", "65,536"),
        (b"[" * 30_000, "too_deep", "16"),
        (b"[" * 17, "too_deep", "16"),
        (("[" * 30_000).encode("utf-16"), "too_deep", "16"),
        (b'{"symbol":"A","price":1,"ts":' + b"[" * 30_000, "too_deep", "16"),
        (b"[" * 16, "not_json", "Expecting value"),
        (tick(extra=json.loads("[" * 16 + "]" * 16)), "too_deep", "16"),
        (b"[1]", "invalid", "message"),
        *(
            (tick(price=price), "invalid", "price")
            for price in (float("nan"), float("inf"), 1e16, 10**400, None, True, "x")
        ),
        *((tick(symbol=symbol), "invalid", "symbol") for symbol in ("", " ", "x" * 65, "a\n", "\ud800", 7)),
        *((tick(ts=ts), "invalid", "ts") for ts in ("soon", 1e30, "9999-01-01", None, True, float("nan"))),
        (tick(volume=-1), "invalid", "volume"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_message_is_rejected_with_a_reason_and_its_neighbours_are_not(message, reason, detail):
    decoded = decoder.decode([tick(), message, tick()])
    ((index, rejection),) = decoded.rejected
    assert (index, rejection.reason, list(decoded.origins)) == (1, reason, [0, 2])
    assert detail in rejection.detail


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=70)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=4,
)
times = (
    st.datetimes(timezones=st.none() | st.just(UTC)).map(datetime.isoformat)
    | st.integers(0, 10**19)
    | st.floats(0, 1e19)
)
numbers = st.floats(-2e15, 2e15) | st.integers(0, 2 * 10**15)
plain = st.fixed_dictionaries(
    {"symbol": st.text(max_size=4), "ts": times, "price": numbers}, optional={"volume": st.none() | numbers}
)
keys = st.sampled_from(
    [
        "symbol",
        "ts",
        "price",
        "volume",
        "event",
        "data",
        "channel",
        "code",
        "close",
        "simtrade",
        "trades",
        "bid",
        "ask_size",
    ]
)
odd = st.builds(lambda base, more: base | more, plain, st.dictionaries(keys, values | st.just("data"), max_size=3))


@settings(max_examples=300)
@given(st.lists((plain | odd).map(lambda message: json.dumps(message).encode()) | st.binary(max_size=9), max_size=3))
def test_the_fast_decoder_agrees_with_the_schema_on_anything(messages):
    outcomes, decoded = [decoder._shape(decode._parse(own)) for own in messages], decoder.decode(Texts.of(messages))
    ticks = [tick for outcome in outcomes if isinstance(outcome, list) for tick in outcome]
    assert rows_of(decoded) == [(t.symbol, t.ts, t.price, t.volume or 0) for t in ticks]
    quotes = np.array([[getattr(tick, name) for name in QUOTE_FIELDS] for tick in ticks], float)
    assert np.isnan(quotes).all() or np.array_equal(decoded.ticks.quotes, quotes, equal_nan=True)
    assert decoded.rejected == [(i, outcome) for i, outcome in enumerate(outcomes) if isinstance(outcome, Rejection)]


def test_what_is_written_fits_the_schemas_and_reads_back_exactly():
    ticks, schemas = market(300), json.loads(invoke("schema"))
    records = engine().process(ticks).forecasts
    for message, row in zip(encode_ticks(ticks), rows_of(decoder.decode(encode_ticks(ticks))), strict=True):
        jsonschema.validate(json.loads(message), schemas["tick"])
        assert tuple(Tick.model_validate_json(message).model_dump().values())[:4] == row
    assert decoder.decode(encode_ticks(ticks)).ticks.ts.tolist() == ticks.ts.tolist()
    messages = encode_forecasts(ticks, records, "fts").tolist()
    jsonschema.validate(json.loads(messages[0]), schemas["forecast"])
    assert list(json.loads(messages[0])) == list(Forecast.model_fields)
    for name in ("forecast", "lower", "upper", "p_up", "p_down"):
        read_back = np.array([getattr(Forecast.model_validate_json(message), name) for message in messages], float)
        assert np.array_equal(read_back, records[name], equal_nan=True)


def test_brackets_in_text_or_side_by_side_are_not_nesting():
    deepest = json.loads("[" * 15 + "]" * 15)
    decoded = Decoder(UTC).decode([tick(note='\\"' + "[{" * 40, rows=[[1]] * 40, extra=deepest)])
    assert (len(decoded.ticks), decoded.rejected) == (1, [])


@given(st.lists(st.tuples(st.sampled_from(["A", '台,"]', "\\"]), st.integers(EARLIEST, LATEST), st.floats())))
def test_any_symbol_time_and_float_is_written_as_json_writes_it(rows):
    ticks = Ticks.from_rows([(symbol, ts, 1.5, 0.0) for symbol, ts, _ in rows])
    records = np.array([(2**40, value, 0.0, -1e-9) for *_, value in rows], MARK)
    said = ({"mark": value if math.isfinite(value) else None, "lower": 0.0, "upper": -1e-9} for *_, value in rows)
    assert list(map(json.loads, encode_marks(ticks, records).tolist())) == [
        {"symbol": symbol, "seq": 2**40, "ts": to_datetime(ts).isoformat().replace("+00:00", "Z"), "price": 1.5} | own
        for (symbol, ts, _), own in zip(rows, said, strict=True)
    ]
