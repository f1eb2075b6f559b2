"""What only a service that runs for months comes across."""

import time

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.errors import KafkaError

from stream_fts.codec.encode import encode_ticks
from tests.kafka.harness import Desk, wait
from tests.support import market, wait_for

NEAR_THE_END = """
from collections import defaultdict
from aiokafka.producer.transaction_manager import TransactionManager
def set_pid_and_epoch(self, pid, epoch, original=TransactionManager.set_pid_and_epoch):
    original(self, pid, epoch)
    self._sequence_numbers = defaultdict(lambda: 2**31 - 700)
TransactionManager.set_pid_and_epoch = set_pid_and_epoch
"""


def test_a_producers_sequence_wraps_with_nothing_lost_or_repeated(kafka, start, mode):
    desk, ticks = Desk(kafka, start, partitions=1, mode=mode), market(3000)
    service = desk.serve(prelude=NEAR_THE_END).ready()
    for first in range(0, 3000, 500):
        desk.publish(ticks[first : first + 500])
        service.reach(first + 500)
    desk.assert_equals_backtest(ticks)
    assert len(desk.forecasts()) == 3000
    assert "WARNING" not in service.log


@pytest.mark.cluster
def test_a_compacted_topic_with_a_transactional_producer(new_broker, start):
    broker = new_broker(properties={"log.cleaner.backoff.ms": "100"})
    desk, values = Desk(broker.address, start, partitions=1), encode_ticks(market(400, symbols=1))
    eager = {
        "cleanup.policy": "compact",
        "segment.ms": "100",
        "delete.retention.ms": "0",
        "min.cleanable.dirty.ratio": "0",
    }
    desk.admin(lambda admin: admin.create_topics([NewTopic("compacted", 1, 1, topic_configs=eager)]))

    async def restart_within_a_transaction(value):
        """The marker that aborts it is all that the new epoch has written, so the cleaner keeps its batch."""
        async with desk.broker.producer(transactional_id="feed") as producer:
            await producer.begin_transaction()
            await producer.send_and_wait("compacted", value, b"k")
            async with desk.broker.producer(transactional_id="feed"):
                pass

    async def fails_aiokafka():
        async with AIOKafkaConsumer(bootstrap_servers=broker.address, isolation_level="read_committed") as consumer:
            consumer.assign([TopicPartition("compacted", 0)])
            await consumer.seek_to_beginning()
            try:
                await consumer.getmany(timeout_ms=300)
            except KafkaError as error:
                return "Control batch did not contain any records" in str(error)
        return False

    def compact():
        desk.send([values.pop(0)], topic="compacted")
        time.sleep(0.2)
        return wait(fails_aiokafka())

    wait(restart_within_a_transaction(values.pop(0)))
    wait_for(compact)
    for _ in range(2):  # By the second time, the last record that was read has been compacted away.
        service = desk.serve("--ticks-topic", "compacted").ready().reach(1)
        service.stop()
        assert "WARNING" not in service.log
        for _ in range(5):
            compact()
    broker.stop()
