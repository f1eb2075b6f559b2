"""The memory of `serve` over 20 million ticks from Apache Kafka, with checkpoints, marks, features and horizons."""

import asyncio

import psutil

from benchmarks.cluster import PARTITIONS, new_topic, progress_of, running, running_broker
from benchmarks.common import START, report
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.publish import Destination, publishing
from stream_fts.marks.settings import Marking
from stream_fts.sources.simulator import simulate

TICKS, BATCH, SYMBOLS, SAMPLES = 20_000_000, 50_000, 200, 10
EVERYTHING = "--marks", "--feature", "volume", "--feature", "price", "--ahead", "5,30,300"


async def _soak(broker: Broker) -> list[float]:
    source, market = await new_topic(broker), simulate(START, rate=5000, symbols=SYMBOLS, size=BATCH)
    async with publishing(broker, Destination(source, PARTITIONS, Marking())) as publisher:
        for _ in range(TICKS // BATCH):
            await publisher.send(next(market))
    samples: list[float] = []
    async with running("ours", broker, source, *EVERYTHING) as (target, process):
        async for count in progress_of(broker, target, TICKS, process):
            if count >= (len(samples) + 1) * TICKS // SAMPLES:
                samples.append(psutil.Process(process.pid).memory_info().rss / 1e6)
                report(f"after {count:,} ticks", f"{samples[-1]:.0f} MB")
    return samples


def run() -> None:
    with running_broker() as broker:
        samples = asyncio.run(_soak(broker))
    growth = max(samples[SAMPLES // 2 :]) / max(samples[: SAMPLES // 2])
    report("the second half's peak over the first's", f"{growth:.2f} times", "flat", met=growth < 1.05)
