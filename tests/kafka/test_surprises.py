"""Each surprise stops the service by name and changes nothing, and its way out works."""

import json
import signal

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

from stream_fts.codec.encode import encode_ticks
from stream_fts.kafka.client import topics
from tests.kafka.harness import Desk
from tests.support import market, run, wait_for

pytestmark = pytest.mark.cluster
TICKS = market(900, symbols=2)
KEY = b"symbol/SIM-MINI"


@pytest.fixture
def desk(kafka, start):
    """A group that has forecast 300 ticks and stopped."""
    desk = Desk(kafka, start, partitions=1)
    desk.publish(TICKS[:300])
    desk.serve("--checkpoint-seconds", 30).ready().reach(300).stop()
    return desk


def stored(desk):
    return {record.key: record.value for record in desk.records(desk.topics.state)}


def last_seq(desk):
    desk.checkpointed()
    return {forecast["symbol"]: forecast["seq"] for forecast in map(json.loads, desk.forecasts())}


def count(symbol, *parts):
    return sum(part.symbols().count(symbol) for part in parts)


def test_other_settings_and_then_the_old_ones_with_no_repeat_after_a_clean_stop(desk):
    before = stored(desk)
    desk.publish(TICKS[300:])
    assert "order is 2 but was 3" in desk.serve("--order", 2).fails()
    assert stored(desk) == before
    desk.serve()
    desk.assert_equals_backtest(TICKS)
    assert len(desk.forecasts()) == 900


@pytest.mark.parametrize("spoil", [lambda snapshot: snapshot[:-9], lambda snapshot: None])
def test_a_damaged_or_missing_snapshot(desk, spoil):
    desk.send([spoil(stored(desk)[KEY])], topic=desk.topics.state, key=KEY)
    before = stored(desk)
    desk.publish(TICKS[300:])
    assert "--accept damaged-state" in desk.serve().fails()
    assert stored(desk) == before
    service = desk.serve("--accept", "damaged-state")
    assert last_seq(desk) == {
        "SIM-INDEX": count("SIM-INDEX", TICKS),
        "SIM-MINI": count("SIM-MINI", TICKS[300:]),
    }
    service.stop()
    desk.serve().ready()


def test_a_newer_snapshot_is_never_given_up(desk):
    snapshot = stored(desk)[KEY]
    desk.send([snapshot[:4] + b"\x09" + snapshot[5:]], topic=desk.topics.state, key=KEY)
    error = desk.serve("--accept", "damaged-state").fails()
    assert all(word in error for word in ("SIM-MINI", "format 9", "upgrade"))


def test_a_state_topic_that_was_deleted(desk):
    desk.admin(lambda admin: admin.delete_topics([desk.topics.state]))
    assert "empty, though the group has read to offset 300" in desk.serve().fails()


def test_a_state_topic_that_is_not_compacted(desk):
    desk.admin(lambda admin: topics.ensure(admin, f"plain-{desk.topics.ticks}-state", 1))
    assert "cleanup.policy=delete" in desk.serve("--group", "plain").fails()


def test_ticks_lost_to_retention(desk):
    desk.publish(TICKS[300:])
    desk.admin(lambda admin: admin.delete_records({TopicPartition(desk.topics.ticks, 0): RecordsToDelete(500)}))
    assert "200 were lost to retention" in desk.serve().fails()
    desk.serve("--accept", "lost-ticks")
    assert last_seq(desk)["SIM-MINI"] == count("SIM-MINI", TICKS[:300], TICKS[500:])


def test_a_partition_count_that_changes_while_running_and_both_ways_out(desk, kafka, start):
    service = desk.serve().ready()
    desk.admin(lambda admin: admin.create_partitions({desk.topics.ticks: NewPartitions(2)}))
    assert "the partition count changed" in service.fails()

    run("export-state", "saved", *desk.inlet, "--group", desk.topics.group)
    wider = Desk(kafka, start, partitions=3)
    wider.publish(TICKS[300:])
    wider.serve("--load-state", "saved")
    assert last_seq(wider)["SIM-MINI"] == count("SIM-MINI", TICKS)

    desk.send(encode_ticks(TICKS[300:]))
    assert desk.serve("--accept", "partition-count").ready().reach(600).metric("partitions") == 2
    wait_for(lambda: set(desk.forecasts()) > set(wider.forecasts()))


@pytest.mark.parametrize("instances", [1, 2])
def test_one_symbol_on_two_partitions(kafka, start, instances):
    desk, ticks = Desk(kafka, start), market(200, symbols=1)
    services = [desk.serve() for _ in range(instances)]
    wait_for(lambda: [service.metric("partitions") for service in services] == [2 // instances] * instances)
    desk.send(encode_ticks(ticks[:100]), partition=1)
    desk.checkpointed()
    desk.send(encode_ticks(market(7, symbols=1, seed=1)), partition=0)
    desk.send(encode_ticks(ticks[100:]), partition=1)
    desk.assert_equals_backtest(ticks)
    assert [dict(r.headers)["reason"] for r in desk.records(desk.topics.dead_letters)] == [b"wrong_partition"] * 7
    assert any("SIM-INDEX came on partition 0 and belongs to 1" in service.log for service in services)


def test_two_instances_that_meet_a_symbol_at_once_never_both_forecast_it(kafka, start):
    desk, messages = Desk(kafka, start), encode_ticks(market(20_000, symbols=1))
    services = [desk.serve() for _ in range(2)]
    wait_for(lambda: [service.metric("partitions") for service in services] == [1, 1])
    for service in services:
        service.process.send_signal(signal.SIGSTOP)
    for partition in (0, 1):
        desk.send(messages[partition::2], partition)
    for service in services:
        service.process.send_signal(signal.SIGCONT)
    desk.checkpointed()
    assert len(set(desk.forecasts())) == len(desk.records(desk.topics.dead_letters)) == 10_000


def test_a_ticks_topic_that_was_deleted_and_has_grown_past_the_old_offset(desk):
    desk.admin(lambda admin: admin.delete_topics([desk.topics.ticks]))
    wait_for(lambda: desk.topics.ticks not in desk.admin(topics.partition_counts))
    desk.publish(TICKS[300:])
    assert "the topic was recreated" in desk.serve().fails()
    desk.serve("--accept", "lost-ticks")
    assert last_seq(desk)["SIM-MINI"] == count("SIM-MINI", TICKS)


def test_an_instance_with_other_settings_never_joins_a_running_group(kafka, start):
    desk = Desk(kafka, start)
    first = desk.serve().ready()
    assert (
        "model is ar but was fts" in start("serve", *desk.inlet, "--group", desk.topics.group, "--model", "ar").fails()
    )
    assert first.log.count("ready with") == 1
