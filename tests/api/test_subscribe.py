import json
import socket

import pytest

from stream_fts import run_backtest, subscribe
from stream_fts.errors import DataError
from tests.kafka.harness import Desk, wait
from tests.marks.markets import related
from tests.support import wait_for, write_csv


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
