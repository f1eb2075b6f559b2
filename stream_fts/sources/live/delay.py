"""How late a vendor's messages usually come, so that a live feed's clock can stay behind them."""

import time
from collections import deque

import numpy as np

from stream_fts.ticks import Ticks
from stream_fts.times import SECOND

SAMPLES, QUANTILE = 500, 0.98
"""The usual delay is this quantile over the last so many batches, so a rare straggler does not hold the clock back."""
MARGIN = SECOND // 4


class VendorDelay:
    """The wall clock less the ticks' stamps. That includes any error of this machine's clock."""

    def __init__(self) -> None:
        self._delays = deque[int](maxlen=SAMPLES)
        self._symbols: set[str] = set()
        self._usual: int | None = None

    def observe(self, ticks: Ticks) -> None:
        """A symbol's first message is left out, since it may be the last price of a day long over."""
        is_news = np.ones(len(ticks), bool)
        for symbol in set(ticks.present()) - self._symbols:
            is_news[(ticks.codes == ticks.names.index(symbol)).argmax()] = False
            self._symbols.add(symbol)
        if is_news.any():
            self._delays.append(int(time.time() * SECOND) - int(ticks.ts[is_news].min()))
            self._usual = int(np.quantile(self._delays, QUANTILE, method="higher"))

    def reached(self) -> int | None:
        """The market time up to which all ticks have most likely come, once anything is known of that."""
        return None if self._usual is None else int(time.time() * SECOND) - self._usual - MARGIN
