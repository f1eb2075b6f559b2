"""Which symbol an engine holds in which slot, and which gives way when it is full."""

import numpy as np

from stream_fts.jit import Record, Records, inner
from stream_fts.times import DAY, MINUTE

EXPIRY = 14 * DAY
"""When the engine is full, a symbol that has been silent for longer, in market time, gives way to a new one.
No exchange holiday lasts this long."""
LONGEST_JUMP, PROOF = 2 * EXPIRY, 5 * MINUTE
"""A stamp that is further ahead of all before it is most likely wrong. It is believed once such stamps have run on for
so long, with no other between."""


@inner
def is_believed(scores: Record, newest: int, ts: int) -> bool:
    """Whether market time has gone from `newest` to this stamp. A symbol's `scores` keep the doubt."""
    if ts - newest <= LONGEST_JUMP or (scores.doubted_since != 0 and ts - scores.doubted_since >= PROOF):
        scores.doubted_since = 0
        return True
    scores.doubted_since = min(ts, scores.doubted_since) if scores.doubted_since else ts
    return False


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

    def stalest(self, scores: Records) -> tuple[str, int]:
        """The symbol that has been silent longest, and the time after which it may expire. All slots are taken.

        Ties go by name, because slots depend on the order in which symbols were restored.
        """
        oldest = (heard := np.maximum(scores["newest"], scores["ts"])).min()
        return min(self.symbol_at[slot] for slot in np.flatnonzero(heard == oldest).tolist()), int(oldest) + EXPIRY
