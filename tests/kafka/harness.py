"""A set of fresh topics on a real broker, with the backtest that its forecasts must equal."""

import asyncio
import json
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from stream_fts.codec.encode import encode_ticks
from stream_fts.kafka.client import topics
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.publish import Destination, publishing
from stream_fts.kafka.store.state_topic import read_to_end
from tests.support import invoke, wait_for, write_csv

OFTEN = ("--repartition-every", 256)
MODES = {"at-least-once": (), "exactly-once": ("--exactly-once",)}


def wait(coroutine):
    """In a thread, because the browser tests may leave an event loop running in this one."""

    async def in_time():
        async with asyncio.timeout(90):
            return await coroutine

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, in_time()).result()


class Desk:
    def __init__(self, address, start, partitions=2, mode="at-least-once"):
        self.broker, self._start, self._partitions, self._mode = Broker(address), start, partitions, mode
        name = uuid.uuid4().hex[:8]
        self.topics = topics.Topics(f"t-{name}", f"f-{name}", f"g-{name}", f"m-{name}")
        self.inlet = "--kafka", address, "--ticks-topic", self.topics.ticks
        self.outlet = "--kafka", address, "--forecasts-topic", self.topics.forecasts
        self.admin(lambda admin: topics.ensure(admin, self.topics.ticks, partitions))

    def serve(self, *arguments, **options):
        quick = "--checkpoint-seconds", 0.3, "--session-seconds", 3
        names = "--forecasts-topic", self.topics.forecasts, "--group", self.topics.group
        return self._start("serve", *self.inlet, *names, *quick, *OFTEN, *MODES[self._mode], *arguments, **options)

    def admin(self, act):
        async def run():
            async with self.broker.admin() as admin:
                return await act(admin)

        return wait(run())

    def publish(self, ticks, marking=None):
        async def run():
            async with publishing(self.broker, Destination(self.topics.ticks, self._partitions, marking)) as publisher:
                for start in range(0, len(ticks), 5000):
                    await publisher.send(ticks[start : start + 5000])

        wait(run())

    def send(self, values, partition=0, topic=None, key=None, **options):
        async def run():
            async with self.broker.producer(**options) as producer:
                sent = [await producer.send(topic or self.topics.ticks, v, key or b"k", partition) for v in values]
                await asyncio.gather(*sent)

        wait(run())

    def records(self, topic):
        """All that a read_committed subscriber can see now."""

        async def run():
            async with self.broker.admin() as admin:
                count = (await topics.partition_counts(admin)).get(topic, 0)
            async with self.broker.reader() as consumer:
                return [r for n in range(count) async for r in read_to_end(consumer, TopicPartition(topic, n))]

        return wait(run())

    def forecasts(self):
        return [record.value for record in self.records(self.topics.forecasts)]

    def serve_marks(self, *arguments, **options):
        return self.serve("--marks", "--marks-topic", self.topics.marks, *arguments, **options)

    def assert_marks_equal_backtest(self, ticks, *options):
        self.assert_equals_backtest(ticks, "--marks-output", "marks.jsonl", *options)
        expected = Path("marks.jsonl").read_bytes().splitlines()
        seen = self._once_visible(self.marks, expected)
        assert set(seen) == set(expected)
        assert len(seen) == len(expected) or self._mode != "exactly-once"

    def marks(self):
        return [record.value for record in self.records(self.topics.marks)]

    def _once_visible(self, read, expected):
        """A transaction's end reaches its partitions one by one, and the group's offsets may be first."""
        deadline = time.monotonic() + 10
        while len(seen := read()) < len(expected) and time.monotonic() < deadline:
            time.sleep(0.1)
        return seen

    def checkpointed(self):
        """Wait until every tick so far is in a checkpoint."""

        async def done(admin):
            places = [TopicPartition(self.topics.ticks, n) for n in range(self._partitions)]
            async with self.broker.consumer() as consumer:
                ends = await consumer.end_offsets(places)
            try:
                committed = await admin.list_consumer_group_offsets(self.topics.group)
            except KafkaError as error:
                # A broker makes or loads its coordinator only when first asked, by this test or by another.
                if not error.retriable:
                    raise
                return False
            return {place: offset.offset for place, offset in committed.items()} == ends

        wait_for(lambda: self.admin(done))

    def assert_equals_backtest(self, ticks, *options):
        """None lost, none different, first copies in order, and none repeated where that is promised."""
        Path("log.jsonl").write_bytes(b"\n".join(encode_ticks(ticks)))
        file = "log.jsonl" if len(ticks.clock_rows()) else write_csv(ticks, Path("all.csv"))
        invoke("backtest", file, "--output", "all.jsonl", *OFTEN, *options)
        expected = Path("all.jsonl").read_bytes().splitlines()
        self.checkpointed()
        seen = self._once_visible(self.forecasts, expected)
        assert not (set(seen) ^ set(expected)), (len(seen), len(expected))
        if self._mode == "exactly-once":
            assert len(seen) == len(expected)
        counts = Counter()
        for forecast in map(json.loads, dict.fromkeys(seen)):
            counts[forecast["symbol"]] += 1
            assert forecast["seq"] == counts[forecast["symbol"]]
