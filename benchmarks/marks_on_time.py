"""How late marks reach a subscriber under `publish --speed 1`."""

import asyncio
import json
import subprocess
import tempfile
import time
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.cluster import new_topic, partitions_of, running, running_broker
from benchmarks.common import STREAM_FTS, report
from stream_fts.kafka.client.broker import Broker

START, HISTORY, SECONDS, PAUSE = 1_734_396_300, 3000, 120, (50, 70)
"""The families learn from so many seconds at full speed, and then play so many at market pace."""
FAMILIES = {"BUSY": 0.1, "THIN": 4.0, "PAUSING": 0.5}
"""The seconds between trades. The last is silent during PAUSE, which is played in full because the others trade."""
OPTIONS = [f"--family={name}*" for name in FAMILIES]


def _market() -> pl.DataFrame:
    """Each family is two months that follow one random walk."""
    random, parts = np.random.default_rng(0), []
    for name, gap in FAMILIES.items():
        at = np.arange(-HISTORY, SECONDS, gap)
        at = (at + random.uniform(0, gap / 4, len(at)))[(name != "PAUSING") | (at < PAUSE[0]) | (at > PAUSE[1])]
        month = (random.random(len(at)) < 0.3).astype(int)
        price = np.rint(9000 + random.normal(0, 2 * gap**0.5, len(at)).cumsum() + 7 * month)
        symbols = [f"{name}20250{1 + own}" for own in month]
        parts.append(pl.DataFrame({"symbol": symbols, "ts": ((START + at) * 1000).astype(int), "price": price}))
    return pl.concat(parts).sort("ts", maintain_order=True)


async def _received(broker: Broker, history: Path, live: Path) -> tuple[dict[bytes, float], float]:
    """When each mark came, and by how much the wall clock was ahead of market time."""
    source, marks, received = await new_topic(broker), await new_topic(broker), dict[bytes, float]()
    publish = [*STREAM_FTS, "publish", "--kafka", broker.address, "--ticks-topic", source, *OPTIONS, "--speed"]
    subprocess.run([*publish, "max", history], check=True, capture_output=True)
    async with running("ours", broker, source, "--marks-topic", marks, *OPTIONS), broker.consumer() as consumer:
        consumer.assign(partitions_of(marks))
        received[(await consumer.getone()).value] = 0
        with subprocess.Popen([*publish, "1", live], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as publisher:
            while (fetched := await consumer.getmany(timeout_ms=2000)) or publisher.poll() is None:
                received |= {record.value: time.time() for records in fetched.values() for record in records}
        consumer.assign(partitions_of(source))
        records = [record for own in (await _all(consumer)) for record in own]
    ticks = ((record.timestamp / 1000, json.loads(record.value)) for record in records)
    return received, min(sent - _seconds(tick) for sent, tick in ticks if "price" in tick and _seconds(tick) >= START)


async def _all(consumer: Any) -> list[list[Any]]:
    parts: list[list[Any]] = []
    while fetched := await consumer.getmany(timeout_ms=1000):
        parts += fetched.values()
    return parts


def _seconds(message: dict[str, Any]) -> float:
    return datetime.fromisoformat(message["ts"]).timestamp()


def run() -> None:
    with running_broker() as broker, tempfile.TemporaryDirectory() as folder:
        history, live, expected = (Path(folder, name) for name in ("history.csv", "live.csv", "marks.jsonl"))
        market, is_live = _market(), pl.col("ts") >= START * 1000
        market.filter(~is_live).write_csv(history)
        market.filter(is_live).write_csv(live)
        backtest = [*STREAM_FTS, "backtest", str(history), str(live), f"--marks-output={expected}", *OPTIONS]
        subprocess.run(backtest, check=True, capture_output=True)
        received, offset = asyncio.run(_received(broker, history, live))
        is_equal = set(received) == set(expected.read_bytes().splitlines())
    report("the marks equal the backtest's", "yes" if is_equal else "no", "yes", met=is_equal)
    marks = [(json.loads(value), at) for value, at in received.items()]
    for name in FAMILIES:
        own = ((_seconds(mark), at) for mark, at in marks if mark["symbol"].startswith(name))
        late = [at - offset - stamp for stamp, at in own if stamp > START + FAMILIES[name]]
        median, ninth, worst = np.percentile(late, [50, 90, 100])
        figures = f"{len(late)} marks late by p50 {median:.2f} s, p90 {ninth:.2f} s, at most {worst:.2f} s"
        report(name.lower(), figures, "p90 0.75 s", met=ninth <= 0.75)
