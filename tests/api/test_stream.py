"""`Stream` is the backtest, a message at a time."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from stream_fts import Stream, read_ticks, run_backtest
from stream_fts.errors import DataError
from stream_fts.messages import Forecast, Mark, Quote, Tick
from stream_fts.models.common.state_store import RepartitionJob
from tests.marks.markets import MONTHS, related, with_quotes
from tests.sources.live.vendors import fugle_trade
from tests.support import START, invoke_json, write_csv

TICKS = with_quotes(related(MONTHS | {"CD202501": ("b", 0.5), "BOOK": ("b", 0.3)}, 1500), "CD202501", "BOOK")
TICKS = replace(TICKS, features={"z": np.random.default_rng(0).normal(size=len(TICKS))})


@pytest.fixture
def frame():
    return read_ticks(write_csv(TICKS, Path("t.csv")), feature="z")


def of_kind(messages, kind):
    return [message.model_dump() for message in messages if isinstance(message, kind)]


def as_object(row):
    return (Quote if row["price"] is None else Tick)(**row)


@pytest.mark.parametrize(
    ("form", "options"),
    [(dict, {"feature": "z"}), (as_object, {"family": "TX*"}), (lambda row: json.dumps(row, default=str), {})],
)
def test_it_equals_the_backtest_across_a_save(frame, form, options):
    expected, rows = run_backtest("t.csv", marks=True, **options), list(map(form, frame.iter_rows(named=True)))
    first = Stream(marks=True, **options)
    messages = [message for row in rows[:2100] for message in first.update(row)]
    first.save("live.state")
    second = Stream(marks=True, load_state="live.state", **options)
    assert [second.latest(name) for name in TICKS.names] == [first.latest(name) for name in TICKS.names]
    messages += [message for row in rows[2100:] for message in second.update(row)]
    assert of_kind(messages, Forecast) == expected.forecasts.to_dicts()
    assert of_kind(messages, Mark) == expected.marks.to_dicts()
    assert all(type(own).model_validate_json(own.model_dump_json()) == own for own in messages[::20])
    assert invoke_json("explain", "live.state")[0]["symbol"] == "TX202501"


def test_a_clock_brings_the_marks_that_are_due_and_latest_is_what_stands(frame):
    stream, last = Stream(marks=True), {}
    assert (stream.latest("TX202501"), stream.advance(START)) == (None, [])
    for row in frame.head(1500).iter_rows(named=True):
        early, messages = stream.advance(row["ts"]), stream.update(row)
        assert not of_kind(messages, Mark)
        last |= {message.symbol: message for message in early + messages}
        assert stream.latest("TX202502") == last.get("TX202502")
    assert isinstance(last["TX202502"], Mark)


def test_threads_take_turns_and_repartitions_run_in_another(frame, monkeypatch):
    ran_in, original = set(), RepartitionJob.run
    expected = run_backtest("t.csv").forecasts.sort("symbol", "seq").to_dicts()
    stream = Stream(marks=True)
    monkeypatch.setattr(RepartitionJob, "run", lambda job: ran_in.add(threading.current_thread().name) or original(job))

    def feed(own):
        for number, row in enumerate(own.iter_rows(named=True)):
            yield from stream.update(row)
            if number % 200 == 0:
                stream.save("live.state")

    with ThreadPoolExecutor(4) as pool:
        messages = [m for own in pool.map(lambda own: list(feed(own)), frame.partition_by("symbol")) for m in own]
    assert sorted(of_kind(messages, Forecast), key=lambda own: (own["symbol"], own["seq"])) == expected
    assert ran_in == {"stream-fts repartition_0"}


GOOD = {"symbol": "X", "ts": START, "price": 100}


@pytest.mark.parametrize(
    "bad",
    [
        *(GOOD | change for change in ({"price": float("nan")}, {"price": True}, {"ts": "soon"}, {"volume": -1})),
        *(GOOD | change for change in ({"symbol": ""}, {"symbol": ["X"]}, {"symbol": "ONE TOO MANY"}, {"ts": None})),
        *({}, None, 5, [GOOD], "{", b"\xff", object(), {1: 2}, {"event": "error"}, {"event": "clock", "ts": "soon"}),
    ],
)
def test_a_bad_message_raises_and_changes_nothing(bad):
    stream = Stream(marks=True, max_symbols=1)
    stream.update(GOOD)
    stream.save("before")
    with pytest.raises(DataError):
        stream.update(bad)
    stream.save("after")
    assert Path("before").read_bytes() == Path("after").read_bytes()


def test_it_takes_what_vendors_and_numpy_give():
    class TickFOPv1:
        def to_dict(self):
            return {"code": "TXFA5", "datetime": datetime(2025, 1, 6, 9), "close": Decimal("23000.5"), "volume": 2}

    stream, numbers = Stream(), {"price": np.float32(2.5), "volume": np.int64(3)}
    (forecast,) = stream.update(TickFOPv1())
    assert (forecast.price, forecast.ts) == (23000.5, datetime(2025, 1, 6, 1, tzinfo=UTC))
    assert [own.price for own in stream.update(fugle_trade(1, 100))] == [100]
    assert stream.update({"event": "heartbeat"}) == stream.update(fugle_trade(2, 100, isTrial=True)) == []
    for ts in (np.datetime64("2025-01-06T01:00:00.000000000"), np.int64(1_736_125_200)):
        assert stream.update({"symbol": "X", "ts": ts} | numbers)[0].ts == forecast.ts
