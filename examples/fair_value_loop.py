"""How do I get fair value in my own trading loop?

    python examples/fair_value_loop.py

A desk holds a far month that trades about once a minute. This loop values it all the time, and checks each of its
trades against the value that stood just before. It needs no Kafka.

For real ticks from a file, import `read_ticks`, and replace the line that simulates them by
`ticks, FAMILY, HELD = read_ticks("Daily_2024_11_06.zip", symbol="TX2*"), "TX2*", "TX202501"`.

Live, call `stream.update` from your broker's callback: it takes Shioaji's and Fugle's messages as they come.
Call `stream.advance` from a timer, a little behind the feed's delay, so that marks go on while nothing trades.
"""

import math
from datetime import timedelta

from stream_fts import Stream, simulate_ticks
from stream_fts.messages import Forecast, Mark

# The family is the symbols that inform each other: here, all months of one product.
ticks, FAMILY, HELD = simulate_ticks(40_000), "SIM-INDEX*", "SIM-INDEX209903"

stream = Stream(marks=True, family=FAMILY)
mark_errors, last_price_errors = [], []

for tick in ticks.iter_rows(named=True):
    # The timer's part. Marks up to this moment are made from the ticks before it.
    stream.advance(tick["ts"] - timedelta(milliseconds=1))

    # Read the value before the trade is given to the stream, as an order would have had to.
    if tick["symbol"] == HELD and (standing := stream.latest(HELD)):
        fair_value = standing.mark if isinstance(standing, Mark) else standing.forecast
        mark_errors.append(tick["price"] - fair_value)
        last_price_errors.append(tick["price"] - standing.price)

    # The callback's part. It returns the marks that fell due, and then this trade's forecast.
    for message in stream.update(tick):
        if isinstance(message, Forecast) and message.symbol == HELD and message.seq % 20 == 0:
            print(
                f"{message.ts:%H:%M:%S} UTC  traded at {message.price:.0f}, which is "
                f"{last_price_errors[-1]:+3.0f} from its last price and {mark_errors[-1]:+.1f} from fair value"
            )


def rmse(errors: list[float]) -> float:
    return math.sqrt(sum(error**2 for error in errors) / len(errors))


print(f"Over {len(mark_errors)} trades, the RMSE of fair value is {rmse(mark_errors):.1f} points.")
print(f"That of the last price is {rmse(last_price_errors):.1f}.")
# To go on tomorrow with all that was learned: stream.save("desk.state"), and Stream(load_state="desk.state", ...).
