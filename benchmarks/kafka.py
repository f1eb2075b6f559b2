"""The service on Apache Kafka, beside a bare echo and Quix Streams. All share the machine with the broker."""

import asyncio
import time
from collections import defaultdict, deque
from functools import partial

import numpy as np
from confluent_kafka import Producer

from benchmarks.cluster import KERNELS, PARTITIONS, new_topic, places_of, progress_of, running, running_broker
from benchmarks.common import in_turns, one_day, peer_python, release, report, report_ratio
from benchmarks.senders import SENDERS
from stream_fts.codec.encode import encode_ticks
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.client.sender import Sender, partition_for
from stream_fts.kafka.publish.publisher import Destination, publishing
from stream_fts.marks.settings import Marking

RATE, SECONDS, SETTLING_SECONDS = 5000, 16, 4


async def _load_day(broker: Broker, marking: Marking | None) -> str:
    topic, ticks = await new_topic(broker), one_day()
    async with publishing(broker, Destination(topic, PARTITIONS, marking)) as publisher:
        for start in range(0, len(ticks), 10_000):
            await publisher.send(ticks[start : start + 10_000])
    return topic


def _load_day_compressed(broker: Broker, sender: str = "ours") -> str:
    """As production sends it: from librdkafka, with lz4, in batches of 200."""
    topic, ticks = asyncio.run(new_topic(broker)), one_day()
    batching = {"compression.type": "lz4", "batch.num.messages": 200, "queue.buffering.max.messages": len(ticks)}
    producer = Producer({"bootstrap.servers": broker.address, **batching})
    for symbol, value in zip(ticks.symbols(), SENDERS[sender](ticks), strict=True):
        producer.produce(topic, value, symbol)
    producer.flush()
    return topic


async def _drain_rate(name: str, broker: Broker, source: str, *options: str) -> float:
    """From the first output to the last, so that start-up is left out for all. Ours checkpoints every second."""
    total, often = len(one_day()), ("--checkpoint-seconds", "1")
    async with running(name, broker, source, *often, *options) as (target, process):
        seen = [(time.monotonic(), count) async for count in progress_of(broker, target, total, process) if count]
    return (total - seen[0][1]) / (seen[-1][0] - seen[0][0])


def drain() -> None:
    with running_broker() as broker:
        source, family = (asyncio.run(_load_day(broker, marking)) for marking in (None, Marking()))

        def rate(name: str, topic: str = source, *options: str) -> float:
            return asyncio.run(_drain_rate(name, broker, topic, *options))

        rate("echo"), rate("ours")  # The broker's compiler needs warming.
        measures = {name: partial(rate, name) for name in ("echo", "ours", *["release"] * bool(release()))}
        rates = in_turns({**measures, "marks": partial(rate, "ours", family, "--marks")})
        for name, own in rates.items():
            report(f"{name}, {len(one_day()):,} ticks on {PARTITIONS} partitions", f"{own:,.0f} ticks/s")
        report_ratio("beside the echo", rates["ours"] / rates["echo"], 0.55)
        report_ratio("with marks in one family, beside without", rates["marks"] / rates["ours"], 0.5)


def kernels() -> None:
    """What each hand-written kernel gains over its library: the median of the ratios within each of 15 rounds."""
    with running_broker() as broker:
        sources = {"plain": asyncio.run(_load_day(broker, None)), "lz4": _load_day_compressed(broker)}
        for kind, source in sources.items():
            names = "echo", "ours", *KERNELS
            _, *rounds = ({name: asyncio.run(_drain_rate(name, broker, source)) for name in names} for _ in range(16))
            for name in ("echo", *KERNELS):
                low, median, high = np.percentile([rates["ours"] / rates[name] for rates in rounds], [25, 50, 75])
                what = "beside the echo" if name == "echo" else f"with our {name}, beside without"
                report(f"{kind}, {what}", f"{median:.2f} ({low:.2f} to {high:.2f})")


def quix() -> None:
    with running_broker() as broker:
        source = asyncio.run(_load_day(broker, None))
        if peer_python("quix"):
            _, ours, theirs = (asyncio.run(_drain_rate(name, broker, source)) for name in ("ours", "ours", "quix"))
            report_ratio(f"beside a Quix Streams moving average at {theirs:,.0f}/s", ours / theirs, 3)


async def _delays(name: str, broker: Broker, *options: str) -> list[float]:
    """Milliseconds from sending each tick to receiving its answer."""
    ticks = one_day()
    # From the day session's opening, when hundreds of young symbols are repartitioned.
    ticks = ticks[min(int(np.diff(ticks.ts).argmax()) + 1, len(ticks) - RATE * SECONDS) :][: RATE * SECONDS]
    values, keys = encode_ticks(ticks), [symbol.encode() for symbol in ticks.symbols()]
    sent: dict[bytes, deque[float]] = defaultdict(deque)
    delays: list[float] = []
    source = await new_topic(broker)
    async with (
        running(name, broker, source, *options) as (target, _),
        broker.producer() as producer,
        broker.consumer() as consumer,
    ):
        consumer.assign(places_of(target))
        sender, homes = Sender(producer), {key: partition_for(key, PARTITIONS) for key in set(keys)}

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

        def delays(name: str, *options: str) -> list[float]:
            return asyncio.run(_delays(name, broker, *options))

        delays("echo"), delays("ours")  # The broker's compiler needs warming.
        rounds = [{name: delays(name) for name in ("echo", "ours")} for _ in range(5)]
        once = np.percentile(delays("ours", "--exactly-once"), [50, 99])
    p99 = {}
    for name in ("echo", "ours"):
        median, p99[name] = np.median([np.percentile(own[name], [50, 99]) for own in rounds], axis=0)
        report(f"{name} at {RATE:,} ticks/s", f"p50 {median:.1f} ms, p99 {p99[name]:.1f} ms")
    ratio = p99["ours"] / p99["echo"]
    report("p99 beside the echo's", f"{ratio:.2f} times", "within 1.5 times", met=ratio <= 1.5)
    report("with --exactly-once", f"p50 {once[0]:.0f} ms, p99 {once[1]:.0f} ms", "300 ms", met=once[1] <= 300)
