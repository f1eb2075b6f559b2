"""The service with a library in place of one of our kernels: `library.py reader|writer ARGS...`."""

import sys
from time import time

import numpy as np

from stream_fts.cli import main
from stream_fts.kafka.client import workarounds
from stream_fts.kafka.client.sender import Sender, partition_for


async def send_by_aiokafka(self, topic, partitions, ticks, values):
    names, now = [name.encode() for name in ticks.names], int(time() * 1000)
    keys, texts = np.array(names, object)[ticks.codes], np.array(values.tolist(), object)
    destinations = np.array([partition_for(name, partitions) for name in names])[ticks.codes]
    for partition in range(partitions):
        rows, batch = destinations == partition, self._producer.create_batch()
        for key, value in zip(keys[rows].tolist(), texts[rows].tolist(), strict=True):
            while batch.append(timestamp=now, key=key, value=value) is None:
                await self._ship(batch, topic, partition)
                batch = self._producer.create_batch()
        if batch.record_count():
            await self._ship(batch, topic, partition)


match sys.argv.pop(1):
    case "reader":
        workarounds.SMALL_FETCH_BYTES = sys.maxsize
    case "writer":
        Sender.send_by_symbol = send_by_aiokafka
main()
