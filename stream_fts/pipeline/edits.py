"""Changes to stored snapshots: other settings, a fresh start for a symbol, and a family that has missed ticks."""

import numpy as np

from stream_fts.marks.families import Family
from stream_fts.models.common.state_store import StateStore
from stream_fts.models.settings import Settings
from stream_fts.pipeline.scorer import SCORES
from stream_fts.state.snapshot import pack, unpack


def keeps_learning(old: Settings, new: Settings) -> bool:
    return (old.model, old.source, old.on) == (new.model, new.source, new.on)


def retuned(data: bytes, settings: Settings) -> bytes:
    """The snapshot under other settings. Another model has nothing to take over, so then the symbol starts afresh."""
    snapshot = unpack(data)
    parts, old = {name: part[0] for name, part in snapshot.parts.items()}, Settings.stored(snapshot.settings)
    if not snapshot.is_family:
        if not keeps_learning(old, settings):
            return reset(data, settings)
        store = StateStore(settings, 1)
        store.restore(0, snapshot)
        store.retune(0, old)
        parts["state"] = store.states[0]
        for stage in ("features", "ahead"):
            if getattr(old, stage) != getattr(settings, stage):
                parts.pop(stage, None)
    return pack(snapshot.name, settings.chosen(), parts, is_family=snapshot.is_family)


def reset(data: bytes, settings: Settings | None = None) -> bytes:
    """A symbol that remembers only how many ticks it has had, and when the last was."""
    snapshot = unpack(data)
    stored = Settings.stored(snapshot.settings)
    old, new, scores = StateStore(stored, 1), StateStore(settings or stored, 1), np.zeros(1, SCORES)
    snapshot.fill("state", old.states)
    new.open(0)
    before, tape = old.states["tape"], new.states["tape"]
    tape["seq_offset"], tape["ts"] = before["seq_offset"] + before["seq"], before["ts"]
    scores["newest"] = snapshot.parts["scores"]["newest"]
    return pack(snapshot.name, new.settings.chosen(), {"state": new.states[0], "scores": scores[0]})


def without_members(data: bytes, symbols: list[str]) -> bytes:
    """A family that has forgotten all it knew of these symbols."""
    family = Family.opened(unpack(data))
    for symbol in family.numbers.keys() & symbols:
        family.forget(family.numbers[symbol])
    return family.snapshot()


def suspended(data: bytes) -> bytes:
    """A family that has missed its symbols' ticks. It keeps its learning, and not their last trades."""
    family = Family.opened(unpack(data))
    family.suspend()
    return family.snapshot()
