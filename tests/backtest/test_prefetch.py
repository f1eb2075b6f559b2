"""A backtest begins before all files are read. That must never show in a result."""

import threading
from pathlib import Path

import pytest

from stream_fts import run_backtest
from stream_fts.errors import DataError
from stream_fts.pipeline.engine import Engine
from stream_fts.progress import Progress
from stream_fts.sources.files import merge
from tests.sources.files.samples import save
from tests.support import market, write_csv

TICKS = market(4000)


class SlowDisk(Progress):
    """The last file is not read until ticks have been forecast."""

    def __init__(self, monkeypatch, before_last):
        self.said, self._before_last, self._begun, process = [], before_last, threading.Event(), Engine.steps

        def watched(engine, ticks, *arguments):
            if "warm-up" not in ticks.names:
                self._begun.set()
            return process(engine, ticks, *arguments)

        monkeypatch.setattr(Engine, "steps", watched)

    def say(self, text):
        self.said.append(text)
        if text.startswith(f"{self._before_last}: CSV"):
            assert self._begun.wait(100)


def days(order):
    """Four files, each of which begins with the end of the one before."""
    return [str(write_csv(TICKS[max(0, 1000 * day - 50) : 1000 * (day + 1)], Path(f"{day}.csv"))) for day in order]


@pytest.mark.parametrize("on_disk", ["no", "plain", "compressed"])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (1, 2, 3, 0), (0, 2, 3, 1), (0, 1, 3, 2)])
def test_files_named_in_any_order_give_one_result_and_are_each_told_of_once(monkeypatch, order, on_disk):
    whole = run_backtest(write_csv(TICKS, Path("whole.csv")), marks=True, workers=1, output="expected.csv")
    monkeypatch.setattr(merge, "IN_MEMORY", 10_000 if on_disk == "no" else 0)
    monkeypatch.setattr(merge, "PLAIN_BYTES", -1 if on_disk == "compressed" else 1 << 20)
    files = days(order)
    disk = SlowDisk(monkeypatch, files[-2])
    result = run_backtest(files, marks=True, workers=2, output="got.csv", progress=disk)
    assert Path("got.csv").read_bytes() == Path("expected.csv").read_bytes()
    assert result.marks.equals(whole.marks)
    assert result.scores.equals(whole.scores)
    assert (len(disk.said), sum("50 ticks are also" in line for line in disk.said)) == (7, 3)


def test_a_bad_last_file_stops_the_run_and_leaves_nothing(monkeypatch, tmp_path):
    files = [*days((0, 1, 2)), save("ts,price\n1700000000,x\n1700000001,y\n", "bad.csv")]
    with pytest.raises(DataError, match=r"bad\.csv: line 2"):
        run_backtest(files, workers=2, output="got.csv", progress=SlowDisk(monkeypatch, files[-2]))
    assert sorted(path.name for path in tmp_path.iterdir()) == files


def test_files_that_are_too_large_to_merge_in_memory_give_the_marks_of_one_file(monkeypatch):
    monkeypatch.setattr(merge, "KEPT_TICKS", 100)
    files = [write_csv(TICKS[TICKS.codes == code], Path(f"{code}.csv")) for code in range(3)]
    expected = run_backtest(write_csv(TICKS, Path("whole.csv")), marks=True).marks
    assert all(run_backtest(files, marks=True, workers=workers).marks.equals(expected) for workers in (1, 2))
