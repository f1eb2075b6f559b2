"""A broker for the benchmarks, and the programs that are run against it."""

import asyncio
import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from aiokafka import TopicPartition

from benchmarks.common import PEERS, STREAM_FTS, peer_python, release
from scripts.kafka_broker import KafkaBroker
from stream_fts.kafka.client import topics
from stream_fts.kafka.client.broker import Broker

PARTITIONS = 4
KERNELS = ("reader", "writer")
PATIENCE = 600.0


@contextmanager
def running_broker() -> Iterator[Broker]:
    if address := os.environ.get("STREAM_FTS_TEST_KAFKA"):
        yield Broker(address)
        return
    with tempfile.TemporaryDirectory(prefix="kafka-") as folder:
        broker = KafkaBroker(Path(folder))
        broker.start()
        try:
            yield Broker(broker.address)
        finally:
            broker.stop()


async def new_topic(broker: Broker) -> str:
    name = f"bench-{uuid.uuid4().hex[:8]}"
    async with broker.admin() as admin:
        await topics.ensure(admin, name, PARTITIONS)
    return name


def partitions_of(topic: str) -> list[TopicPartition]:
    return topics.all_partitions(topic, PARTITIONS)


@asynccontextmanager
async def running(
    name: str, broker: Broker, source: str, *options: str, target: str | None = None
) -> AsyncIterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Run a program from `source` to `target` or a new topic, which also names the group.

    It is ours, release, echo, quix, or one of KERNELS for ours without that.
    """
    target = target or await new_topic(broker)
    if name in ("ours", "release", *KERNELS):
        program = [sys.executable, str(PEERS / "library.py"), name] if name in KERNELS else STREAM_FTS
        command = [*(release() or () if name == "release" else program), "serve", "--kafka", broker.address]
        command += ["--port", "0", "--group", target, "--ticks-topic", source, "--forecasts-topic", target, *options]
    else:
        python, script = (sys.executable, "echo.py") if name == "echo" else (peer_python(name), "quix_average.py")
        command = [str(python), str(PEERS / script), broker.address, source, target]
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, cwd=folder)
        try:
            yield target, process
        finally:
            process.kill()
            process.wait()


async def progress_of(broker: Broker, topic: str, total: int, process: "subprocess.Popen[bytes]") -> AsyncIterator[int]:
    """The number of records in a topic, looked at every 20 ms until it is `total`."""
    deadline, count = time.monotonic() + PATIENCE, 0
    async with broker.consumer() as consumer:
        while count < total:
            if time.monotonic() > deadline or process.poll() is not None:
                raise RuntimeError(f"{process.args!r} stopped at {count:,} of {total:,} records")
            await asyncio.sleep(0.02)
            count = sum((await consumer.end_offsets(partitions_of(topic))).values())
            yield count
