"""The service with a library in place of one of our kernels: `library.py reader|writer|tokenizer ARGS...`."""

import sys
from time import time

import numpy as np

from stream_fts.cli import main
from stream_fts.codec import decode
from stream_fts.kafka.client import workarounds
from stream_fts.kafka.client.sender import Sender, partition_for
from stream_fts.pipeline.batch import Batch
from stream_fts.ticks import Ticks, check_symbol
from stream_fts.times import to_micros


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


def decode_by_msgspec(self, messages):
    """It takes the benchmark's ticks for granted, which can only flatter it."""
    rows = list(map(self._decode_struct, decode._listed(messages)))
    symbols, stamps = [row.symbol for row in rows], [row.ts for row in rows]
    code_of = {check_symbol(symbol): code for code, symbol in enumerate(dict.fromkeys(symbols))}
    micros_of = {stamp: to_micros(stamp, self._zone) for stamp in set(stamps)}
    codes, ts = (np.fromiter(map(of.get, keys), np.int64) for of, keys in ((code_of, symbols), (micros_of, stamps)))
    price, volume = np.array([row.price for row in rows], float), np.array([row.volume or 0.0 for row in rows], float)
    return Batch.of(Ticks(list(code_of), codes, ts, price, volume))


match sys.argv.pop(1):
    case "reader":
        workarounds.SMALL_FETCH_BYTES = sys.maxsize
    case "writer":
        Sender.send_by_symbol = send_by_aiokafka
    case "tokenizer":
        decode.Decoder.decode = decode_by_msgspec
main()
