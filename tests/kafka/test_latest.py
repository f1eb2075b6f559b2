"""Every symbol's last value, for whoever asks."""

import asyncio
import json

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from stream_fts import subscribe
from stream_fts.errors import UsageError
from stream_fts.kafka.client.topics import last_values_topic
from stream_fts.kafka.store.last_values_topic import read_last_values
from stream_fts.marks.settings import Marking
from tests.kafka.harness import Desk, wait
from tests.marks.markets import MONTHS, related
from tests.support import run, wait_for

TICKS = related(MONTHS | {"EARLY": ("b", 0.5, 0, 200)}, 12_000)


def last_of(values):
    return {json.loads(value)["symbol"]: json.loads(value) for value in values}


def watched(desk, count, *options):
    lines = run("watch", *desk.outlet, "--latest", "--count", count, *options).stdout.splitlines()
    return last_of(lines)


def test_the_route_the_command_and_the_function_give_the_last_of_each_topic_and_miss_nothing_after(kafka, start, mode):
    desk, old, new = Desk(kafka, start, mode=mode), TICKS[:-300], TICKS[-300:]
    service = desk.serve_marks().ready()
    desk.publish(old, Marking())
    desk.assert_marks_equal_backtest(old)
    forecasts, marks = last_of(desk.forecasts()), last_of(desk.marks())
    assert watched(desk, 4) == forecasts
    assert watched(desk, 4, "--marks-topic", desk.topics.marks) == marks

    service.kill()
    service = desk.serve().ready()
    answer = json.loads(service.get("/latest")[1])
    assert [last_of(map(json.dumps, answer[kind])) for kind in ("forecasts", "marks")] == [forecasts, marks]
    assert json.loads(service.get("/latest?symbol=E*")[1]) == {
        "forecasts": [forecasts["EARLY"]],
        "marks": [marks["EARLY"]],
    }

    async def follow():
        seen = []
        async for forecast in subscribe(kafka, forecasts_topic=desk.topics.forecasts, latest=True, count=304):
            if not seen:
                await asyncio.to_thread(desk.publish, new, Marking())
            seen.append((forecast.symbol, forecast.seq))
        return seen

    seen = wait(follow())
    assert seen[:4] == [(symbol, forecasts[symbol]["seq"]) for symbol, _ in seen[:4]]
    for symbol, last in forecasts.items():
        seqs = [seq for name, seq in seen if name == symbol]
        assert seqs == list(range(last["seq"], TICKS.symbols().count(symbol) + 1))


def test_a_subscriber_has_none_of_the_old_output_to_read_though_a_partition_is_idle(desk):
    desk.serve().ready()
    desk.publish(TICKS, Marking())  # All on one partition.
    desk.checkpointed()
    wait_for(lambda: sum(wait(read_last_values(desk.broker, desk.topics.forecasts)).offsets) == len(TICKS))
    expected = last_of(desk.forecasts())
    ends = {TopicPartition(desk.topics.forecasts, number): RecordsToDelete(-1) for number in range(2)}
    desk.admin(lambda admin: admin.delete_records(ends))
    assert (desk.forecasts(), watched(desk, 4)) == ([], expected)


def test_without_stored_values_it_reads_the_whole_topic_and_says_so(desk):
    service = desk.serve().ready()
    desk.publish(TICKS[:3000])
    desk.checkpointed()
    service.stop()
    desk.admin(lambda admin: admin.delete_topics([last_values_topic(desk.topics.forecasts)]))
    done = run("watch", *desk.outlet, "--latest", "--count", 4)
    assert last_of(done.stdout.splitlines()) == last_of(desk.forecasts())
    assert "reading all of" in done.stderr


def test_it_cannot_go_with_from_start():
    with pytest.raises(UsageError, match="choose one"):
        subscribe("127.0.0.1:1", latest=True, from_start=True)
