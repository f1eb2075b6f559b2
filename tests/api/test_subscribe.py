import asyncio
import json
import socket
from itertools import islice
from threading import Event

import pytest

from stream_fts import Stream, run_backtest, subscribe
from stream_fts.codec.encode import encode_forecasts
from stream_fts.errors import DataError
from tests.kafka.harness import Desk, wait
from tests.marks.markets import related
from tests.support import engine, market, wait_for, write_csv


def test_forecasts_and_marks_come_typed_and_once_and_one_subscription_outlives_another(kafka, start, tmp_path):
    desk, ticks = Desk(kafka, start, partitions=1), related(seconds=200)
    expected = run_backtest(write_csv(ticks, tmp_path / "t.csv"), marks=True)
    desk.serve_marks().ready()
    desk.publish(ticks[:-1])
    desk.checkpointed()
    desk.send([*desk.forecasts()[5:], b"no forecast"], topic=desk.topics.forecasts)

    async def listen():
        forecasts = subscribe(kafka, forecasts_topic=desk.topics.forecasts, count=len(ticks))
        first = await anext(forecasts)
        marks = subscribe(kafka, marks=True, marks_topic=desk.topics.marks, symbol="*03", count=5)
        marked = [vars(mark) async for mark in marks]
        desk.publish(ticks[-1:])
        return [vars(first), *[vars(forecast) async for forecast in forecasts]], marked

    forecasts, marks = wait(listen())
    assert forecasts == expected.forecasts.to_dicts()
    assert marks == expected.marks.filter(symbol="TX202503").head(5).to_dicts()


def test_with_two_instances_each_dashboard_says_that_it_holds_a_part(kafka, start):
    desk = Desk(kafka, start)
    services = [desk.serve(), desk.serve()]
    wait_for(lambda: [json.loads(own.get("/api/overview")[1])["partitions"] for own in services] == [[1, 2]] * 2)


def test_a_broker_that_is_not_there_is_bad_data():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(DataError, match="nothing answers"):
            wait(anext(subscribe(f"127.0.0.1:{unused.getsockname()[1]}")))


@pytest.fixture
def closed(monkeypatch):
    """In place of a broker, nine forecasts in batches of three, and then silence. It is set when they are let go."""
    stream, closed = Stream(model="last-price"), Event()
    values = [stream.update({"symbol": "A", "ts": n, "price": 5})[0].model_dump_json().encode() for n in range(9)]

    async def batches(*_, **__):
        try:
            for first in range(0, 9, 3):
                yield values[first : first + 3]
            while True:
                await asyncio.sleep(0.01)
                yield []
        finally:
            closed.set()

    monkeypatch.setattr("stream_fts.api.subscribe.topic_messages", batches)
    return closed


def test_each_loop_goes_on_where_the_last_one_broke_off(closed):
    forecasts = subscribe("127.0.0.1:1", count=8)
    assert [[own.seq for own in islice(forecasts, 2)] for _ in range(2)] == [[1, 2], [3, 4]]

    async def rest():
        return [own.seq async for own in forecasts]

    assert wait(rest()) == [5, 6, 7, 8]
    assert closed.is_set()
    assert list(forecasts) == []


async def test_a_wait_that_times_out_loses_no_message(monkeypatch):
    async def slow(*_, **__):
        await asyncio.sleep(0.3)
        yield encode_forecasts(ticks, engine().process(ticks).forecasts, "fts").tolist()

    ticks = market(5)
    monkeypatch.setattr("stream_fts.api.subscribe.topic_messages", slow)
    messages = subscribe("127.0.0.1:1", count=5)
    with pytest.raises(TimeoutError):
        async with asyncio.timeout(0.01):
            await anext(messages)
    assert [own.price async for own in messages] == ticks.price.tolist()


def test_a_subscription_that_is_dropped_disconnects(closed):
    assert next(iter(subscribe("127.0.0.1:1"))).seq == 1
    assert closed.is_set()


def test_a_subscription_that_is_closed_disconnects_and_gives_no_more(closed):
    forecasts = subscribe("127.0.0.1:1")
    assert next(iter(forecasts)).seq == 1
    wait(forecasts.aclose())
    assert closed.is_set()
    assert list(forecasts) == []
