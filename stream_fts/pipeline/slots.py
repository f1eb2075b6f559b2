"""Which symbol an engine holds in which slot, and which gives way when it is full."""

import numpy as np

from stream_fts.jit import Ints
from stream_fts.times import DAY

EXPIRY = 14 * DAY
"""When the engine is full, a symbol that has been silent for longer, in market time, gives way to a new one.
No exchange holiday lasts this long."""


class Slots(dict[str, int]):
    """The slot of each symbol that is held."""

    def __init__(self, capacity: int) -> None:
        self.symbol_at: dict[int, str] = {}
        self.free = list(reversed(range(capacity)))

    def assign(self, symbol: str) -> int:
        slot = self[symbol] = self.free.pop()
        self.symbol_at[slot] = symbol
        return slot

    def release(self, symbol: str) -> int:
        self.free.append(slot := self.pop(symbol))
        del self.symbol_at[slot]
        return slot

    def stalest(self, newest: Ints) -> tuple[str, int]:
        """The symbol that has been silent longest, and the time after which it may expire. All slots are taken.

        Ties go by name, because slots depend on the order in which symbols were restored.
        """
        oldest = newest.min()
        return min(self.symbol_at[slot] for slot in np.flatnonzero(newest == oldest).tolist()), int(oldest) + EXPIRY
