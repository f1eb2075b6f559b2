"""A model in one file. Try it with: stream-fts backtest FILE --model examples/ewma.py --setting alpha=0.5

Prices bounce between the bid and the ask, so a move tends to be undone. This expects the next change to take back a
share of the recent ones.
"""

from typing import Any

SETTINGS = {"alpha": 0.3}
STATE = {"mean": float}


def update(state: Any, settings: Any, trade: Any) -> None:
    state.mean += settings.alpha * (trade.change - state.mean)


def predict(state: Any, settings: Any) -> Any:
    return -state.mean
