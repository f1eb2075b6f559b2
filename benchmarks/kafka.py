"""The service on Apache Kafka, beside a bare echo and Quix Streams. All share the machine with the broker."""

import asyncio
import time
from collections import defaultdict, deque

import numpy as np

from benchmarks.cluster import PARTITIONS, new_topic, places_of, progress_of, running, running_broker
from benchmarks.common import in_turns, one_day, peer_python, report, report_ratio
from stream_fts.service.kafka.broker import Broker
from stream_fts.service.kafka.publish import Destination, publishing
from stream_fts.service.kafka.sender import Sender
from stream_fts.wire.encode import encode_ticks

RATE, SECONDS, SETTLING_SECONDS = 5000, 24, 4


async def _load_day(broker: Broker) -> str:
    topic, ticks = await new_topic(broker), one_day()
    async with publishing(broker, Destination(topic, PARTITIONS)) as publisher:
        for start in range(0, len(ticks), 10_000):
            await publisher.send(ticks[start : start + 10_000])
    return topic


async def _drain_rate(name: str, broker: Broker, source: str) -> float:
    """From the first output to the last, so that start-up is left out for all."""
    total = len(one_day())
    async with running(name, broker, source) as (target, process):
        seen = [(time.monotonic(), count) async for count in progress_of(broker, target, total, process) if count]
    return (total - seen[0][1]) / (seen[-1][0] - seen[0][0])


def drain() -> None:
    with running_broker() as broker:
        source = asyncio.run(_load_day(broker))

        def rate(name: str) -> float:
            return asyncio.run(_drain_rate(name, broker, source))

        rate("echo"), rate("ours")  # The broker's compiler needs warming.
        rates = in_turns({"echo": lambda: rate("echo"), "ours": lambda: rate("ours")}, rounds=5)
        report(f"serve, {len(one_day()):,} ticks on {PARTITIONS} partitions", f"{rates['ours']:,.0f} ticks/s")
        report_ratio(f"beside a bare aiokafka echo at {rates['echo']:,.0f}/s", rates["ours"] / rates["echo"], 0.5)
        if peer_python("quix"):
            quix = rate("quix")
            report_ratio(f"beside a Quix Streams moving average at {quix:,.0f}/s", rates["ours"] / quix, 3)


async def _delays(name: str, broker: Broker) -> list[float]:
    """Milliseconds from sending a tick to receiving its answer. Each symbol's answers come in order."""
    ticks = one_day()
    # From the day session's opening, when hundreds of young symbols are repartitioned.
    ticks = ticks[min(int(np.diff(ticks.ts).argmax()) + 1, len(ticks) - RATE * SECONDS) :][: RATE * SECONDS]
    values, keys = encode_ticks(ticks), [symbol.encode() for symbol in ticks.symbols()]
    sent: dict[bytes, deque[float]] = defaultdict(deque)
    delays: list[float] = []
    source = await new_topic(broker)
    async with (
        running(name, broker, source) as (target, _),
        broker.producer() as producer,
        broker.consumer() as consumer,
    ):
        consumer.assign(places_of(target))
        sender, homes = (Sender(producer), {key: number % PARTITIONS for number, key in enumerate(dict.fromkeys(keys))})

        async def send(first: int, last: int) -> None:
            shares = defaultdict(list)
            for key, value in zip(keys[first:last], values[first:last], strict=True):
                sent[key].append(time.perf_counter())
                shares[homes[key]].append((key, value))
            for partition, records in shares.items():
                await sender.send(source, partition, records)

        async def receive(count: int) -> None:
            while len(delays) < count:
                batches, now = await consumer.getmany(timeout_ms=100), time.perf_counter()
                delays.extend(1000 * (now - sent[r.key].popleft()) for records in batches.values() for r in records)

        async with asyncio.timeout(SECONDS + 90):
            await send(0, 1)
            await receive(1)
            receiving, position, began = asyncio.create_task(receive(len(ticks))), 1, time.perf_counter()
            while position < len(ticks):
                await asyncio.sleep(0.001)
                due = max(position, min(len(ticks), int((time.perf_counter() - began) * RATE)))
                await send(position, due)
                position = due
            await receiving
    return delays[RATE * SETTLING_SECONDS :]


def latency() -> None:
    with running_broker() as broker:
        asyncio.run(_delays("echo", broker))  # The broker's compiler needs warming.
        rounds = [{name: asyncio.run(_delays(name, broker)) for name in ("echo", "ours")} for _ in range(3)]
    p99 = {}
    for name in ("echo", "ours"):
        median, p99[name] = np.median([np.percentile(delays[name], [50, 99]) for delays in rounds], axis=0)
        report(f"{name} at {RATE:,} ticks/s", f"p50 {median:.1f} ms, p99 {p99[name]:.1f} ms")
    ratio = p99["ours"] / p99["echo"]
    report("p99 beside the echo's", f"{ratio:.2f} times", "within 2 times", met=ratio <= 2)
