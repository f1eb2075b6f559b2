"""How do I subscribe with a plain Kafka consumer, in any language?

Each line takes a terminal:

    make kafka PORT=9092
    stream-fts serve --kafka 127.0.0.1:9092
    stream-fts publish --simulate --kafka 127.0.0.1:9092
    pip install confluent-kafka && python examples/plain_consumer.py 127.0.0.1:9092

This imports nothing of stream-fts. A forecast is a JSON object keyed by its symbol, and `stream-fts schema forecast`
prints its JSON Schema, from which you can generate a type. The three numbered rules hold for any client. The settings
are librdkafka's, as in C, Go, Rust and .NET, and Java's have the same names.

For real ticks, give `publish` a file or a live feed, and this script your cluster's address. For marks, give `serve`
and `publish` the flag `--marks`, and this script the topic `marks`.
"""

import argparse
import json
import sys
import uuid
from contextlib import closing, suppress
from datetime import datetime

from confluent_kafka import Consumer

parser = argparse.ArgumentParser()
parser.add_argument("address", help="a broker, as HOST:PORT")
parser.add_argument("topic", nargs="?", default="forecasts")
arguments = parser.parse_args()
settings = {
    "bootstrap.servers": arguments.address,
    "group.id": f"reader-{uuid.uuid4()}",  # A group of its own, so that it gets every symbol.
    "auto.offset.reset": "earliest",  # Or "latest", for only what is new.
    # 1. Read only what is committed. Under --exactly-once, a crash leaves aborted forecasts in the topic.
    "isolation.level": "read_committed",
}
last_seen: dict[str, float] = {}

with closing(Consumer(settings)) as consumer, suppress(KeyboardInterrupt):
    consumer.subscribe([arguments.topic])
    while True:
        if (record := consumer.poll(1.0)) is None:
            continue
        if record.error():
            print(record.error(), file=sys.stderr)
            continue
        message = json.loads(record.value() or b"")
        symbol, is_mark = message["symbol"], "mark" in message

        # 2. Drop repeats. After a crash the service sends its latest messages again, with the same values.
        #    A symbol's forecasts are in order of `seq`, and its marks in order of `ts`.
        position = datetime.fromisoformat(message["ts"]).timestamp() if is_mark else message["seq"]
        if position <= last_seen.get(symbol, 0):
            continue
        last_seen[symbol] = position

        # 3. Expect nulls. There is no interval until the symbol's model is warm.
        expected, lower, upper = message["mark" if is_mark else "forecast"], message["lower"], message["upper"]
        if lower is not None:
            print(f"{symbol} {message['seq']}: next {expected:.7g}, likely {lower:.7g} to {upper:.7g}", flush=True)
