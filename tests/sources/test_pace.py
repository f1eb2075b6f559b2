import math
import time

import polars as pl

from stream_fts.marks.settings import Marking
from stream_fts.sources.pace import LONGEST_WAIT, Clocks, paced
from stream_fts.times import SECOND
from tests.marks.markets import marking_engine, marks, marks_of, related, with_clocks
from tests.support import series


async def test_a_replay_never_runs_ahead_of_its_pace_and_skips_a_night(monkeypatch):
    monkeypatch.setattr("stream_fts.sources.pace.LONGEST_WAIT", 0.2)
    ticks, began, played = series([1, 2, 3, 4], [0, 1, 1, 1000 * LONGEST_WAIT]), time.monotonic(), []
    async for batch in paced([ticks[:2], ticks[2:]], speed=10):
        played += [(price, time.monotonic() - began) for price in batch.price]
    assert [price for price, _ in played] == [1, 2, 3, 4]
    assert all(at >= due for (_, at), due in zip(played, (0, 0.1, 0.1, 0.3), strict=True))


async def test_a_replay_has_clocks_that_keep_every_mark_on_time_and_change_none(monkeypatch):
    monkeypatch.setattr("stream_fts.sources.pace.LONGEST_WAIT", 0.3)
    ticks = related({"TX202501": ("a", 0.3), "TX202502": ("a", 0.1), "CD202501": ("b", 0.2, 0, 60)}, 120)
    ticks.ts[40:] += 40_000 * SECOND
    ends = dict(zip(ticks.symbols(), ticks.ts.tolist(), strict=True))
    clocks, own = Clocks(Marking(("TX*",)), ends), marking_engine(families=("TX*",))
    results, waiting = [], 0
    async for batch in paced([ticks[:20], ticks[20:]], 50, clocks=clocks):
        results.append(own.process(batch))
        waiting += sum(family.record["clock"]["waiting"] for family in own.families.by_name.values())
    assert waiting == 0
    assert any(result.marks.count and not len(result.ticks) for result in results)
    expected = marks(with_clocks(ticks, 1), families=("TX*",))
    expected = expected.filter(
        pl.col("symbol").str.starts_with("TX") | (pl.col("ts").dt.epoch("us") <= ends["CD202501"])
    )
    assert marks_of(results).sort("symbol", "ts").equals(expected.sort("symbol", "ts"))


async def test_there_are_no_clocks_flat_out():
    ticks = related(seconds=100)
    assert sum([len(batch) async for batch in paced([ticks], math.inf, clocks=Clocks(Marking()))]) == len(ticks)
