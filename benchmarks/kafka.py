"""The service on Apache Kafka, beside a bare echo and Quix Streams. All share the machine with the broker."""

import asyncio
import time
from collections import defaultdict, deque
from functools import partial

import numpy as np
from confluent_kafka import Producer

from benchmarks.cluster import KERNELS, PARTITIONS, new_topic, partitions_of, progress_of, running, running_broker
from benchmarks.common import (
    MANY_ROUNDS,
    in_turns,
    one_day,
    peer_python,
    release,
    report,
    report_at_least,
    report_at_most,
    with_range,
)
from benchmarks.senders import SENDERS
from stream_fts.codec.encode import encode_ticks
from stream_fts.jit import Floats
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.client.sender import Sender, partition_for

RATE, SECONDS, SETTLING_SECONDS = 5000, 16, 4


def _load_day(broker: Broker, sender: str = "ours", key: str | None = None) -> str:
    """As production sends it: from librdkafka, with lz4, in batches of 200. The key is by default the symbol."""
    topic, ticks = asyncio.run(new_topic(broker)), one_day()
    batching = {"compression.type": "lz4", "batch.num.messages": 200, "queue.buffering.max.messages": len(ticks)}
    producer = Producer({"bootstrap.servers": broker.address, **batching})
    for symbol, value in zip(ticks.symbols(), SENDERS[sender](ticks), strict=True):
        producer.produce(topic, value, key or symbol)
    producer.flush()
    return topic


async def _drain_rate(name: str, broker: Broker, source: str, *options: str) -> float:
    """From the first output to the last, so that start-up is left out for all. Ours checkpoints every second."""
    total, often = len(one_day()), ("--checkpoint-seconds", "1")
    async with running(name, broker, source, *often, *options) as (target, process):
        seen = [(time.monotonic(), count) async for count in progress_of(broker, target, total, process) if count]
    return (total - seen[0][1]) / (seen[-1][0] - seen[0][0])


def _drain_rates(broker: Broker, runs: dict[str, tuple[str, ...]], rounds: int) -> dict[str, Floats]:
    """Each run is a program, a topic and options. A first round warms the broker's compiler, and is left out."""

    def rate(name: str, topic: str, *options: str) -> float:
        return asyncio.run(_drain_rate(name, broker, topic, *options))

    rates = in_turns({label: partial(rate, *run) for label, run in runs.items()}, rounds + 1)
    for label, own in rates.items():
        report(f"{label}, ticks/s", with_range(own[1:], ",.0f"))
    return {label: own[1:] for label, own in rates.items()}


def drain() -> None:
    with running_broker() as broker:
        source = _load_day(broker)
        runs: dict[str, tuple[str, ...]] = {
            name: (name, source) for name in ("echo", "ours", *["release"] * bool(release()))
        }
        runs |= {sender: ("ours", _load_day(broker, sender)) for sender in ("Shioaji", "Fugle")}
        if release():
            runs["release, Shioaji"] = "release", runs["Shioaji"][1]
        runs["marks"] = "ours", _load_day(broker, key="family:*"), "--marks"
        rates = _drain_rates(broker, runs, rounds=9)
    report_at_least(
        f"{len(one_day()):,} ticks on {PARTITIONS} partitions, beside the echo", rates["ours"] / rates["echo"], 0.55
    )
    if release():
        report_at_least("beside the release", rates["ours"] / rates["release"], 0.85)
        report_at_least("in Shioaji's shape, beside the release", rates["Shioaji"] / rates["release, Shioaji"], 0.85)
    report_at_least("in Shioaji's shape, beside ours", rates["Shioaji"] / rates["ours"], 0.5)
    report("in Fugle's shape, beside ours", with_range(rates["Fugle"] / rates["ours"]))
    report("with marks in one family, beside without", with_range(rates["marks"] / rates["ours"]))


def kernels() -> None:
    """What each hand-written kernel gains over its library."""
    with running_broker() as broker:
        source = _load_day(broker)
        rates = _drain_rates(broker, {name: (name, source) for name in ("ours", *KERNELS)}, rounds=9)
    for name in KERNELS:
        report(f"with our {name}, beside without", with_range(rates["ours"] / rates[name]))


def quix() -> None:
    if peer_python("quix"):
        with running_broker() as broker:
            source = _load_day(broker)
            rates = _drain_rates(broker, {name: (name, source) for name in ("ours", "quix")}, rounds=3)
        report_at_least("beside a moving average in Quix Streams", rates["ours"] / rates["quix"], 3)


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
        consumer.assign(partitions_of(target))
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

        def percentiles(name: str, *options: str) -> Floats:
            return np.percentile(asyncio.run(_delays(name, broker, *options)), [50, 99])

        percentiles("echo"), percentiles("ours")  # The broker's compiler needs warming.
        names = "echo", "ours", *["release"] * bool(release())
        delays = in_turns({name: partial(percentiles, name) for name in names}, MANY_ROUNDS)
        delays |= in_turns({"--exactly-once": partial(percentiles, "ours", "--exactly-once")}, rounds=3)
    for name, own in delays.items():
        report(f"{name} at {RATE:,} ticks/s, p50 in ms", with_range(own[:, 0], ".1f"))
        report("  p99", with_range(own[:, 1], ".1f"))
    report_at_most("p99 over the echo's", delays["ours"][:, 1] / delays["echo"][:, 1], 1.5)
    if release():
        report("the release's over the echo's", with_range(delays["release"][:, 1] / delays["echo"][:, 1]))
        for column, name in enumerate(("p50", "p99")):
            report_at_most(f"{name} over the release's", (delays["ours"] / delays["release"])[:, column], 1.05)
    report_at_most("p99 with --exactly-once, in ms", delays["--exactly-once"][:, 1], 300)
