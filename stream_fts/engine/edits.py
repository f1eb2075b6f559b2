"""Changes to stored snapshots: other settings, and a fresh start for a symbol."""

import numpy as np

from stream_fts.engine.scores import SCORES
from stream_fts.marks.marker import Marker
from stream_fts.marks.settings import PREFIX, Marking
from stream_fts.runner.bank import Bank
from stream_fts.runner.settings import Settings
from stream_fts.runner.snapshot import pack, unpack


def keeps_learning(old: Settings, new: Settings) -> bool:
    return (old.model, old.on) == (new.model, new.on)


def retuned(data: bytes, settings: Settings) -> bytes:
    """The snapshot under other settings. Another model has nothing to take over, so then the symbol starts afresh."""
    snapshot = unpack(data)
    parts = {name: part[0] for name, part in snapshot.parts.items()}
    if not snapshot.symbol.startswith(PREFIX):
        if not keeps_learning(snapshot.settings, settings):
            return reset(data, settings)
        bank = Bank(settings, 1)
        bank.restore(0, snapshot)
        bank.retune(0, snapshot.settings)
        parts["state"] = bank.states[0]
    return pack(snapshot.symbol, settings, **parts)


def reset(data: bytes, settings: Settings | None = None) -> bytes:
    """A symbol that remembers only how many ticks it has had, and when the last was."""
    snapshot = unpack(data)
    bank, scores = Bank(settings or snapshot.settings, 1), np.zeros(1, SCORES)
    bank.open(0)
    tape = snapshot.parts["state"]["tape"]
    bank.states["tape"]["earlier"] = tape["seq"] + (tape["earlier"] if "earlier" in (tape.dtype.names or ()) else 0)
    bank.states["tape"]["ts"], scores["newest"] = tape["ts"], snapshot.parts["scores"]["newest"]
    return pack(snapshot.symbol, bank.settings, state=bank.states[0], scores=scores[0])


def without_members(data: bytes, symbols: list[str]) -> bytes:
    """A family that has forgotten all it knew of these symbols."""
    snapshot = unpack(data)
    marking = Marking(every=int(snapshot.parts["family"]["every"][0]))
    family = Marker(snapshot.settings, marking, snapshot.parts["roster"]["members"].size, None, {}).restore(snapshot)
    for symbol in family.numbers.keys() & symbols:
        family.forget(family.numbers[symbol])
    return family.snapshot()
