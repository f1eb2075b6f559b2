"""Noticing a feature that live messages lack. In a file that is an error, since all of it can be seen."""

from collections.abc import Callable

import numpy as np

from stream_fts.pipeline.output import Output
from stream_fts.ticks import Ticks

PATIENCE = 1000
"""Trades in a row."""


class MissingFeatures:
    """A sink that warns once of each."""

    def __init__(self, names: tuple[str, ...], warn: Callable[[str], None]) -> None:
        self._trades_without, self._warn = dict.fromkeys(names, 0), warn

    def __call__(self, output: Output) -> None:
        self.count(output.ticks)

    def count(self, trades: Ticks) -> None:
        for name, before in list(self._trades_without.items()):
            present = np.flatnonzero(np.isfinite(trades.feature(name)))
            self._trades_without[name] = len(trades) - 1 - int(present[-1]) if len(present) else before + len(trades)
            if self._trades_without[name] >= PATIENCE:
                del self._trades_without[name]
                self._warn(
                    f"{PATIENCE:,} trades in a row have had no number for the feature {name!r}, and were forecast "
                    "without it: check the field's name, and give publish the same --feature"
                )
