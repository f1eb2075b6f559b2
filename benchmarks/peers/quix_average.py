"""A stateful JSON moving average in Quix Streams, with its default guarantees."""

import sys
from typing import Any

from quixstreams import Application, State


def average(tick: dict[str, Any], state: State) -> dict[str, Any]:
    mean = 0.9 * state.get("mean", tick["price"]) + 0.1 * tick["price"]
    state.set("mean", mean)
    return {**tick, "forecast": mean}


address, source, target = sys.argv[1:]
app = Application(address, consumer_group=target, auto_offset_reset="earliest")
app.dataframe(app.topic(source)).apply(average, stateful=True).to_topic(app.topic(target))
app.run()
