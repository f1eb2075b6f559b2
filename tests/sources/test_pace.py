import time

from stream_fts.sources.pace import LONGEST_WAIT, paced
from tests.support import series


async def test_a_replay_never_runs_ahead_of_its_pace_and_skips_a_night(monkeypatch):
    monkeypatch.setattr("stream_fts.sources.pace.LONGEST_WAIT", 0.2)
    ticks, began, played = series([1, 2, 3, 4], [0, 1, 1, 1000 * LONGEST_WAIT]), time.monotonic(), []
    async for batch in paced([ticks[:2], ticks[2:]], speed=10):
        played += [(price, time.monotonic() - began) for price in batch.price]
    assert [price for price, _ in played] == [1, 2, 3, 4]
    assert all(at >= due for (_, at), due in zip(played, (0, 0.1, 0.1, 0.3), strict=True))
