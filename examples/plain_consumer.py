"""How do I subscribe with a plain Kafka consumer, in any language?

Each line takes a terminal:

    make kafka PORT=9092
    stream-fts serve --kafka 127.0.0.1:9092
    stream-fts publish --simulate --kafka 127.0.0.1:9092
    pip install confluent-kafka && python examples/plain_consumer.py 127.0.0.1:9092

This imports nothing of stream-fts. A forecast is a JSON object keyed by its symbol, and `stream-fts schema forecast`
prints its JSON Schema, from which you can generate a type. The three numbered rules hold for any client. The settings
are librdkafka's, as in C, Go, Rust and .NET, and Java's have the same names.

For real ticks, give `publish` a file or a live feed, and this script your cluster's address. For marks, read the
topic `marks`, and drop repeats by `ts` in place of `seq`.
"""

import json
import sys
import uuid
from contextlib import closing, suppress

from confluent_kafka import Consumer

address, topic = sys.argv[1], sys.argv[2] if len(sys.argv) > 2 else "forecasts"
settings = {
    "bootstrap.servers": address,
    "group.id": f"reader-{uuid.uuid4()}",  # A group of its own, so that it gets every symbol.
    "auto.offset.reset": "earliest",  # Or "latest", for only what is new.
    # 1. Read only what is committed. Under --exactly-once, a crash leaves aborted forecasts in the topic.
    "isolation.level": "read_committed",
}
last_seq: dict[str, int] = {}

with closing(Consumer(settings)) as consumer, suppress(KeyboardInterrupt):
    consumer.subscribe([topic])
    while True:
        if (record := consumer.poll(1.0)) is None:
            continue
        if record.error():
            print(record.error(), file=sys.stderr)
            continue
        forecast = json.loads(record.value() or b"")
        symbol, seq = forecast["symbol"], forecast["seq"]

        # 2. Drop repeats. After a crash the service sends its latest forecasts again, with the same values.
        if seq <= last_seq.get(symbol, 0):
            continue
        last_seq[symbol] = seq

        # 3. Wait until the symbol's model is warm. Before that, the interval and the probabilities are null.
        if forecast["warm"]:
            expected, lower, upper = forecast["forecast"], forecast["lower"], forecast["upper"]
            print(f"{symbol} {seq}: next {expected:.7g}, likely from {lower:.7g} to {upper:.7g}", flush=True)
