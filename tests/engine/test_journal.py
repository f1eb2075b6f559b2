from dataclasses import replace

import numpy as np
import pytest

from stream_fts.engine.engine import Engine
from stream_fts.engine.journal import Journal, replay
from stream_fts.errors import DataError
from stream_fts.marks.settings import Marking
from stream_fts.runner.settings import Settings
from tests.marks.markets import related, with_quotes

TICKS = with_quotes(related(seconds=2000), "TX202503", "TX202502")


def journalled(start, seeds=None, most=10**6):
    """An engine after all the ticks, its snapshots at `start`, its journal, and the journal's bytes."""
    engine = Engine(Settings.of("fts"), 10, seeds=seeds, marking=Marking())
    engine.process(TICKS[:start])
    snapshots, journal, frames = engine.held(), Journal(engine, most), b""
    for number, first in enumerate(range(start, len(TICKS), 7)):
        ticks = TICKS[first : first + 7]
        ticks = replace(ticks, quotes=None) if np.isnan(ticks.quotes).all() else ticks
        engine.twins.is_second("TX202501", number + 1)
        journal.add(ticks)
        engine.process(ticks)
        frames += journal.take()() if number % 40 == 0 else b""
    return engine, snapshots, journal, frames + journal.take()()


@pytest.mark.parametrize("start", [0, 1500])
def test_snapshots_and_their_journal_give_the_later_snapshots(start):
    engine, snapshots, journal, frames = journalled(start)
    assert not journal.spent
    assert snapshots | replay(frames, snapshots) == engine.held()


def test_a_frame_that_is_packed_later_holds_nothing_later():
    engine, snapshots, journal, frames = journalled(0)
    journal.add(TICKS[:50])
    engine.process(TICKS[:50])
    pack, then = journal.take(), engine.held()
    engine.twins.is_second("TX202501", 10**6)
    journal.add(TICKS[50:99])
    assert replay(frames + pack(), snapshots) == then


def test_it_is_spent_when_it_is_full_or_a_seed_was_used():
    assert journalled(0, most=100)[2].spent
    assert journalled(0, seeds={"TX202501": journalled(100)[1]["TX202501"]})[2].spent


def test_damage_is_named_and_a_damaged_snapshot_is_not_replaced_by_a_part_of_its_learning():
    _, snapshots, _, frames = journalled(1500)
    for damaged in (frames[:-1], frames + b"x", frames[:50] + b"\0\0\0\0" + frames[54:]):
        with pytest.raises(DataError, match="journal is damaged"):
            replay(damaged, snapshots)
    assert "TX202501" not in replay(frames, snapshots | {"TX202501": b"?"})


def test_a_seed_remembers_the_trades_that_wait_for_their_twin():
    seeded = Engine(Settings.of("fts"), 10, seeds=(engine := journalled(1500)[0]).held())
    (tag, *_) = engine.twins.waiting(["TX202501"])["TX202501"]
    assert [seeded.twins.is_second("TX202501", -tag) for _ in range(2)] == [True, False]
