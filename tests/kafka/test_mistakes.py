"""A producer's ordinary mistake, a restart or a long closure does no lasting harm, and is named."""

import json
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
import pytest
from confluent_kafka import Producer

from stream_fts.codec.encode import encode_ticks
from stream_fts.kafka.client.sender import partition_for
from stream_fts.ticks import Ticks
from stream_fts.times import SECOND
from tests.kafka.harness import Desk, wait
from tests.marks.markets import related
from tests.support import START, market, wait_for

pytestmark = pytest.mark.cluster
KEY = b"family:*"
PARTITIONS = next(n for n in range(2, 9) if partition_for(KEY, n) != partition_for(KEY, n, "crc32"))
TICKS = related(seconds=1200)
QUOTE = json.dumps({"symbol": "TX202501", "ts": START, "bid": 8990, "ask": 9010}).encode()


def sender(desk, **settings):
    """librdkafka, whose default partitioner is CRC32."""
    producer = Producer({"bootstrap.servers": desk.broker.address, **settings})

    def send(values):
        for value in values:
            producer.produce(desk.topics.ticks, value, KEY)
        assert producer.flush(60) == 0

    return send


def peak_megabytes(service):
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000


@pytest.mark.parametrize(
    ("instances", "other"),
    [(1, QUOTE), (2, QUOTE), (2, encode_ticks(TICKS[:1])[0])],
    ids=["quotes", "quotes to two instances", "trades to two instances"],
)
def test_two_partitioners_leave_a_family_at_home_and_a_real_change_moves_it(kafka, start, instances, other):
    desk, lines = Desk(kafka, start, partitions=PARTITIONS), encode_ticks(TICKS)
    services = [desk.serve_marks() for _ in range(instances)]
    wait_for(
        lambda: all(0 < service.ready().metric("partitions") <= -(-PARTITIONS // instances) for service in services)
    )
    murmur2, crc32 = sender(desk, partitioner="murmur2_random"), sender(desk)
    murmur2(lines[:500])
    desk.checkpointed()
    for first, last in pairwise(range(500, 2001, 50)):
        crc32([other] * (last <= 850))
        murmur2(lines[first:last])
        time.sleep(0.25)
        assert [service.get("/readyz")[0] for service in services] == [200] * instances
    desk.checkpointed()
    log = "".join(service.log for service in services)
    assert ("partitioner=murmur2_random" in log, "with their learning" in log) == (True, False)
    crc32(lines[2000:])
    desk.assert_marks_equal_backtest(TICKS)
    assert [letter.value for letter in desk.records(desk.topics.dead_letters)] == [other] * 7


def test_quotes_that_come_first_on_another_partition_claim_nothing(kafka, start):
    desk = Desk(kafka, start, partitions=PARTITIONS)
    sender(desk)([QUOTE] * 600)
    service = desk.serve_marks()
    desk.checkpointed()
    sender(desk, partitioner="murmur2_random")(encode_ticks(TICKS))
    desk.assert_marks_equal_backtest(TICKS)
    assert "with their learning" not in service.log


@pytest.mark.parametrize(("per_batch", "partitions"), [(1, 1), (1000, 1), (50, 16)])
def test_huge_records_that_pack_small_become_dead_letters_in_bounded_memory(kafka, start, per_batch, partitions):
    async def send():
        options = {"compression_type": "zstd", "max_request_size": 2**30}
        async with desk.broker.producer(2**30, **options) as producer:
            for number in range(1000 // per_batch):
                batch = producer.create_batch()
                for _ in range(per_batch):
                    assert batch.append(key=b"k", value=b" " * 900_000, timestamp=None)
                await (await producer.send_batch(batch, desk.topics.ticks, partition=number % partitions))

    desk, ticks = Desk(kafka, start, partitions=partitions), market(3000)
    service = desk.serve().ready()
    desk.publish(ticks[:1000])
    before = peak_megabytes(service.reach(1000))
    wait(send())
    desk.publish(ticks[1000:])
    wait_for(lambda: service.metric("rejected_total")["too_large"] > 300)
    assert peak_megabytes(service) < before + 300
    service.kill()  # The next begins within the batch.
    service = desk.serve()
    desk.assert_equals_backtest(ticks)
    assert peak_megabytes(service) < before + 300
    assert len({dict(letter.headers)["source"] for letter in desk.records(desk.topics.dead_letters)}) == 1000


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_restart_needs_little_more_memory_than_the_run_before(kafka, start, end):
    desk, options = Desk(kafka, start, partitions=4), ("--feature", "volume", "--ahead", "5,30")
    rows = np.arange(4000 * 12)
    names = [f"S{number}" for number in range(4000)]
    service = desk.serve(*options).ready()
    desk.publish(Ticks(names, rows % 4000, START + rows // 4000 * SECOND, 100.0 + rows % 7, np.ones(len(rows))))
    desk.checkpointed()
    used = psutil.Process(service.process.pid).memory_info().rss / 1e6
    getattr(service, end)()
    again = desk.serve(*options).ready()
    assert peak_megabytes(again) < 1.3 * used


def test_a_closure_outlasts_the_life_of_a_transactional_id(new_broker, start, mode):
    short = {"transactional.id.expiration.ms": 8000, "producer.id.expiration.ms": 8000}
    short |= {"transaction.remove.expired.transaction.cleanup.interval.ms": 500}
    broker = new_broker(properties=short | {"producer.id.expiration.check.interval.ms": 500})
    desk, ticks = Desk(broker.address, start, mode=mode), market(2000)
    service = desk.serve().ready()
    for part in (ticks[:1000], ticks[1000:]):
        desk.publish(part)
        desk.checkpointed()
        time.sleep(14)
    service.stop()
    assert (service.log.count("ready with"), "WARNING" in service.log) == (1, False)
    desk.assert_equals_backtest(ticks)
    broker.stop()
