"""Three Apache Kafka nodes, with three replicas and min.insync.replicas 2."""

import signal
import subprocess
import time
from collections import Counter
from contextlib import contextmanager

import pytest
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from scripts.kafka_broker import free_port
from stream_fts.codec.encode import encode_ticks
from stream_fts.kafka.client import topics
from stream_fts.kafka.client.broker import Broker
from tests.kafka.harness import Desk
from tests.support import COMMAND, market, run, wait_for, write_csv

pytestmark = pytest.mark.cluster
TICKS = market(12_000, symbols=12)
RECOVERY_SECONDS = 30
PROPERTIES = {"request.timeout.ms": 5000}
"""A transaction that was ending when a broker hung stays open so long, by default 30 s, whatever a client does."""


@pytest.fixture(scope="module")
def nodes(new_broker):
    quorum = tuple(free_port() for _ in range(3))
    nodes = [new_broker(launch=False, quorum=quorum, node=number, properties=PROPERTIES) for number in (1, 2, 3)]
    for node in nodes:
        node.launch()
    for node in nodes:
        node.wait_until_started()
    yield nodes
    for node in nodes:
        node.stop()


@pytest.fixture
def desk(nodes, start):
    """It begins with every replica in sync."""
    desk = Desk(",".join(node.address for node in nodes), start, partitions=3)
    wait_for(lambda: all(len(own["isr"]) == 3 for topic in desk.admin(topics.partitions_of).values() for own in topic))
    return desk


def leader_of(desk, nodes, topic):
    return nodes[desk.admin(topics.partitions_of)[topic][0]["leader"] - 1]


@contextmanager
def hung(*nodes):
    for node in nodes:
        node.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for node in nodes:
            node.process.send_signal(signal.SIGCONT)


def until_given_up(desk):
    wait_for(lambda: len(desk.admin(lambda admin: admin.describe_cluster())["brokers"]) == 2)


def assert_in_topic_once(desk, ticks):
    assert Counter(record.value for record in desk.records(desk.topics.ticks)) == Counter(encode_ticks(ticks))


def test_serve_and_publish_go_on_while_a_broker_hangs_and_start_while_it_does(desk, nodes, tmp_path):
    service = desk.serve().ready()
    victim = leader_of(desk, nodes, desk.topics.ticks)
    elsewhere = next(node.address for node in nodes if node is not victim)
    file = write_csv(TICKS[:9000], tmp_path / "1.csv")
    with subprocess.Popen([*COMMAND, "publish", file, "--kafka", elsewhere, *desk.inlet[2:], "--speed", "60"]) as feed:
        service.reach(500)
        with hung(victim):
            until_given_up(desk)
            recovered = time.monotonic()
            assert feed.wait(RECOVERY_SECONDS) == 0
            desk.checkpointed()
            assert time.monotonic() - recovered < RECOVERY_SECONDS
            service.stop()
            run("publish", write_csv(TICKS[9000:], tmp_path / "2.csv"), *desk.inlet, "--speed", "max")
            desk.serve()
            desk.assert_equals_backtest(TICKS)
            assert_in_topic_once(desk, TICKS)
    assert "Unclosed" not in service.log


def test_a_broker_that_hangs_just_after_it_has_answered_fails_no_start(desk, nodes, monkeypatch):
    answering, answers = Broker._answering, [nodes[0].address]

    async def late(broker):
        return answers.pop() if answers else await answering(broker)

    monkeypatch.setattr(Broker, "_answering", late)
    with hung(nodes[0]):
        assert desk.topics.ticks in desk.admin(topics.partition_counts)


def test_while_a_broker_is_down_publish_starts_at_once_and_new_topics_get_three_replicas(desk, nodes, tmp_path):
    nodes[0].stop()
    try:
        name = f"new-{desk.topics.ticks}"
        run("publish", write_csv(TICKS, tmp_path / "t.csv"), *desk.inlet, "--speed", "max")
        until_given_up(desk)
        run("publish", "t.csv", *desk.inlet[:2], "--ticks-topic", name, "--speed", "max")
        assert [len(own["replicas"]) for own in desk.admin(topics.partitions_of)[name]] == [3] * 4
        assert_in_topic_once(desk, TICKS)
    finally:
        nodes[0].start()


@contextmanager
def too_few_in_sync(desk, node, topic):
    def require(count):
        entry = ConfigEntry("min.insync.replicas", str(count), incremental_operation=AlterConfigOpType.SET)
        (done,) = admin.incremental_alter_configs(
            [ConfigResource("topic", topic, incremental_configs=[entry])]
        ).values()
        done.result(30)

    admin = AdminClient({"bootstrap.servers": desk.broker.address, "log_level": 0})
    require(3)
    node.stop(gracefully=True)
    try:
        yield
    finally:
        node.start()


def test_too_few_replicas_in_sync_show_in_readiness_lag_and_log_until_it_is_over(desk, nodes):
    service = desk.serve().ready()
    desk.publish(TICKS[:3000])
    desk.checkpointed()
    with too_few_in_sync(desk, nodes[2], desk.topics.forecasts):
        desk.publish(TICKS[3000:])
        wait_for(
            lambda: desk.topics.forecasts in service.get("/readyz")[1] and "min.insync.replicas" in service.log, 30
        )
        for _ in range(10):
            assert (service.get("/readyz")[0], service.metric("consumer_lag")) == (503, 9000)
            time.sleep(0.3)
        assert service.metric("stalled_seconds") > 3
    desk.assert_equals_backtest(TICKS)
    assert (service.ready().metric("stalled_seconds"), service.log.count("works again") > 0) == (0, True)


def test_a_publish_that_is_killed_while_its_topic_is_stuck_resumes_with_each_tick_once(desk, nodes, tmp_path):
    command = "publish", write_csv(TICKS, tmp_path / "t.csv"), *desk.inlet
    with subprocess.Popen([*COMMAND, *map(str, command), "--speed", "20"]) as feed:
        wait_for(lambda: desk.records(desk.topics.ticks))
        with too_few_in_sync(desk, nodes[1], desk.topics.ticks):
            feed.kill()
    assert "already in the topic" in run(*command, "--resume", "--speed", "max").stdout
    assert_in_topic_once(desk, TICKS)
