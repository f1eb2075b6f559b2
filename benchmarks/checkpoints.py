"""What checkpoints cost: bytes to the state topic, and the time to take over from them."""

import asyncio
import time
from collections import Counter
from contextlib import AsyncExitStack
from functools import partial

from benchmarks.cluster import PARTITIONS, new_topic, partitions_of, progress_of, running, running_broker
from benchmarks.common import START, in_turns, one_day, release, report, report_at_most
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.client.topics import Topics
from stream_fts.kafka.publish import Destination, publishing
from stream_fts.kafka.store.checkpoint import JOURNAL_TICKS
from stream_fts.marks.settings import Marking
from stream_fts.sources.simulator import simulate

RATE, STEP = 400, 8
MODES = ((), ("--exactly-once",))
SESSION_SECONDS, SYMBOLS = 6, 1000


async def _state_bytes(broker: Broker) -> dict[tuple[str, ...], float]:
    """Megabytes of keys and values a minute. All read one topic at once, and are counted before any compaction."""
    ticks, source, written = one_day(), await new_topic(broker), Counter[str]()
    async with AsyncExitStack() as stack:
        publisher = await stack.enter_async_context(publishing(broker, Destination(source, PARTITIONS)))
        await publisher.send(ticks[:STEP])
        state_topics = {}
        for name, *options in ((name, *mode) for name in ("ours", *["release"] * bool(release())) for mode in MODES):
            target, process = await stack.enter_async_context(running(name, broker, source, *options))
            async for _ in progress_of(broker, target, STEP, process):
                pass
            state_topics[name, *options] = Topics(source, target, target).state
        consumer = await stack.enter_async_context(broker.consumer())
        consumer.assign([place for topic in state_topics.values() for place in partitions_of(topic)])
        began = time.monotonic()
        for start in range(STEP, len(ticks), STEP):
            await asyncio.sleep(began + start / RATE - time.monotonic())
            await publisher.send(ticks[start : start + STEP])
            for place, records in (await consumer.getmany()).items():
                written[place.topic] += sum(len(record.key) + len(record.value or b"") for record in records)
    return {run: written[topic] / 1e6 / (len(ticks) / RATE / 60) for run, topic in state_topics.items()}


def state() -> None:
    """A whole day at 400 ticks a second, which takes 25 minutes."""
    with running_broker() as broker:
        rates = asyncio.run(_state_bytes(broker))
    for run, rate in rates.items():
        report(" ".join(run), f"{rate:.2f} MB a minute")
    for mode in MODES if release() else ():
        share = rates["ours", *mode] / rates["release", *mode]
        report(" ".join(["beside the release", *mode]), f"{share:.2f} times", "at most 1.1 times", met=share <= 1.1)


async def _takeover_seconds(broker: Broker, marking: Marking | None) -> float:
    """From starting an instance after a kill to its first forecast, with nearly the longest journals."""
    count = JOURNAL_TICKS * (1 if marking else PARTITIONS) * 85 // 100
    ticks = next(simulate(START, rate=100, symbols=SYMBOLS, size=count + 1, even=True))
    source, options = await new_topic(broker), ["--session-seconds", str(SESSION_SECONDS), *["--marks"] * bool(marking)]
    async with publishing(broker, Destination(source, PARTITIONS, marking)) as publisher:
        await publisher.send(ticks[:count])
        async with running("ours", broker, source, *options, "--checkpoint-seconds", "0.2") as (target, process):
            async for _ in progress_of(broker, target, count, process):
                pass
            await asyncio.sleep(2)
        await publisher.send(ticks[count:])
        await asyncio.sleep(SESSION_SECONDS + 1)
        began = time.monotonic()
        async with running("ours", broker, source, *options, target=target) as (_, process):
            async for _ in progress_of(broker, target, count + 1, process):
                pass
    return time.monotonic() - began


def takeover() -> None:
    kinds = {f"{PARTITIONS} partitions": None, "one family with marks": Marking()}
    with running_broker() as broker:

        def seconds(marking: Marking | None) -> float:
            return asyncio.run(_takeover_seconds(broker, marking))

        took = in_turns({kind: partial(seconds, marking) for kind, marking in kinds.items()}, rounds=3)
    for kind, own in took.items():
        report_at_most(f"{SYMBOLS:,} symbols, {kind}, seconds", own, 10)
