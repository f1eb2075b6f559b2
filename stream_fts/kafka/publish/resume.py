"""What a topic holds already, so that `publish --resume` sends each tick once."""

import asyncio
from array import array
from typing import Any

import numpy as np
from aiokafka import TopicPartition
from numpy.typing import NDArray

from stream_fts.codec.decode import Decoder
from stream_fts.codec.encode import encode_ticks
from stream_fts.kafka.client import topics
from stream_fts.kafka.client.broker import CONNECT_SECONDS, Broker
from stream_fts.kafka.store.state_topic import read_to_end
from stream_fts.ticks import Ticks
from stream_fts.times import find_zone


class TopicContents:
    """A count of each message in the topic, by its hash: equal trades are separate trades.

    `lost_before` gives, for each partition that retention has cut, the time of the earliest tick left.
    """

    def __init__(self, hashes: NDArray[np.int64], lost_before: dict[int, int]) -> None:
        self._hashes, self._counts = np.unique(np.append(hashes, np.iinfo(np.int64).max), return_counts=True)
        self._lost_before = lost_before

    def missing(self, ticks: Ticks, partitions: list[int]) -> Ticks:
        """Those to send. `partitions` gives each name's."""
        hashes = np.fromiter(map(hash, encode_ticks(ticks)), np.int64, len(ticks))
        order = np.argsort(hashes, kind="stable")
        hashes = hashes[order]
        indices = np.searchsorted(self._hashes, hashes)
        equals_before = np.arange(len(hashes)) - np.searchsorted(hashes, hashes)
        there = (self._hashes[indices] == hashes) & (equals_before < self._counts[indices])
        np.subtract.at(self._counts, indices[there], 1)
        # What is older than all that retention has left was sent before it, and has been forecast.
        earliest = np.array([self._lost_before.get(number, -(2**63)) for number in partitions], np.int64)
        wanted = ticks.ts >= earliest[ticks.codes]
        wanted[order[there]] = False
        return ticks[wanted]


async def read_contents(broker: Broker, topic: str) -> TopicContents:
    hashes, lost_before = array("q"), {}
    async with broker.admin() as admin, broker.reader() as consumer:
        for partition in (await topics.partitions_of(admin, topic))[topic]:
            tp = TopicPartition(topic, partition["partition"])
            await _until_replicated(admin, consumer, tp, partition["leader"])
            is_cut = (await consumer.beginning_offsets([tp]))[tp] > 0
            async for record in read_to_end(consumer, tp):
                hashes.append(hash(record.value))
                if is_cut and len(first := Decoder(find_zone("UTC"), quotes=True).decode([record.value]).ticks):
                    lost_before[tp.partition], is_cut = int(first.ts[0]), False
    return TopicContents(np.frombuffer(hashes, np.int64), lost_before)


async def _until_replicated(admin: Any, consumer: Any, tp: TopicPartition, leader: int) -> None:
    """What a failed run wrote may be in the leader's log, unseen until the replicas have it too."""
    end = await admin.log_end(tp, leader)
    for _ in range(int(10 * CONNECT_SECONDS)):
        if (await consumer.end_offsets([tp]))[tp] >= end:
            return
        await asyncio.sleep(0.1)
    raise ConnectionError(f"the end of {tp.topic} partition {tp.partition} is not replicated or committed yet")
