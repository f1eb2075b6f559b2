from dataclasses import replace

import numpy as np
import pytest

from stream_fts.errors import DataError
from stream_fts.marks.settings import Marking
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.journal import Journal, replay_journal
from stream_fts.state.snapshot import Snapshots
from tests.marks.markets import related, with_quotes

TICKS = with_quotes(related(seconds=2000), "TX202503", "TX202502")


def journalled(start, warm_start=None, most=10**6):
    """An engine after all the ticks, its snapshots at `start`, its journal, and the journal's bytes."""
    engine = Engine(Settings.of("fts"), 10, warm_start=warm_start, marking=Marking())
    engine.process(TICKS[:start])
    snapshots, journal, frames = engine.snapshots(), Journal(engine, most), b""
    for number, first in enumerate(range(start, len(TICKS), 7)):
        ticks = TICKS[first : first + 7]
        ticks = replace(ticks, quotes=None) if np.isnan(ticks.quotes).all() else ticks
        engine.deduplicator.is_duplicate("TX202501", number + 1)
        journal.add(ticks)
        engine.process(ticks)
        frames += journal.end_frame().pack() if number % 40 == 0 else b""
    return engine, snapshots, journal, frames + journal.end_frame().pack()


@pytest.mark.parametrize("start", [0, 1500])
def test_snapshots_and_their_journal_give_the_later_snapshots(start):
    engine, snapshots, journal, frames = journalled(start)
    assert not journal.needs_snapshots
    assert snapshots | replay_journal(frames, snapshots) == engine.snapshots()


def test_a_frame_that_is_packed_later_holds_nothing_later():
    engine, snapshots, journal, frames = journalled(0)
    journal.add(TICKS[:50])
    engine.process(TICKS[:50])
    pack, then = journal.end_frame().pack, engine.snapshots()
    engine.deduplicator.is_duplicate("TX202501", 10**6)
    journal.add(TICKS[50:99])
    assert replay_journal(frames + pack(), snapshots) == then


def test_it_needs_snapshots_when_it_is_full_or_a_warm_start_was_used():
    assert journalled(0, most=100)[2].needs_snapshots
    assert journalled(0, warm_start=Snapshots(journalled(100)[1].symbols))[2].needs_snapshots


def test_damage_is_named_and_a_damaged_snapshot_is_not_replaced_by_a_part_of_its_learning():
    _, snapshots, _, frames = journalled(1500)
    for damaged in (frames[:-1], frames + b"x", frames[:50] + b"\0\0\0\0" + frames[54:]):
        with pytest.raises(DataError, match="journal is damaged"):
            replay_journal(damaged, snapshots)
    assert "TX202501" not in replay_journal(frames, snapshots | Snapshots({"TX202501": b"?"})).symbols


def test_a_warm_start_remembers_the_trades_that_came_on_one_channel_only():
    seeded = Engine(Settings.of("fts"), 10, warm_start=(engine := journalled(1500)[0]).snapshots())
    (tag, *_) = engine.deduplicator.unmatched(["TX202501"])["TX202501"]
    assert [seeded.deduplicator.is_duplicate("TX202501", -tag) for _ in range(2)] == [True, False]
