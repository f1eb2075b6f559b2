import gzip

import pytest

from stream_fts.errors import DataError, UsageError
from stream_fts.feeds import playlist
from tests.feeds.samples import play, read, save, zipped


def table(*ticks):
    return "symbol,ts,price\n" + "".join(f"{symbol},{1_700_000_000 + at},{price}\n" for symbol, at, price in ticks)


def prices(*files):
    rows, said = play(*(save(table(*ticks), f"{number}.csv") for number, ticks in enumerate(files)))
    return [row[2] for row in rows], said


@pytest.mark.parametrize("kept", [0, 100])
@pytest.mark.parametrize("pattern", ["days", "days/*", "**/*.csv"])
def test_a_folder_or_a_glob_plays_in_time_order_as_one_series(monkeypatch, pattern, kept):
    monkeypatch.setattr(playlist, "KEPT_TICKS", kept)
    save("time,price\n09:00,2\n", "days/TX 2024-12-17.csv")
    save("time,price\n09:00,1\n", "days/TX_20241216.csv")
    save("<html>closed</html>", "days/TX_20241215.csv")
    rows, said = play(pattern)
    assert [(row[0], row[2]) for row in rows] == [("TX", 1), ("TX", 2)]
    assert "skipped days/TX_20241215.csv: it is an HTML page" in said


def test_overlap_is_played_once_and_equal_trades_within_it_are_kept():
    night = [("A", 0, 1), ("A", 1, 2), ("A", 1, 2)]
    played, said = prices([*night, ("A", 1, 2), ("A", 5, 3)], night)
    assert played == [1, 2, 2, 2, 3]
    assert "3 ticks are also in an earlier file" in said


def test_files_of_different_symbols_are_merged_by_time():
    assert prices([("A", 0, 1), ("A", 9, 4)], [("B", 1, 2), ("B", 2, 3), ("B", 10, 5)])[0] == [1, 2, 3, 4, 5]


def test_a_series_cut_within_a_second_loses_nothing():
    assert prices([("A", 0, 1), ("A", 1, 2)], [("A", 1, 2), ("A", 1, 3), ("A", 2, 4)])[0] == [1, 2, 2, 3, 4]


def test_bars_that_share_their_end_are_played_once():
    assert prices([("A", 0, 1), ("A", 1, 2)], [("A", 1, 2), ("A", 2, 3)])[0] == [1, 2, 3]


def test_files_that_disagree_are_refused():
    with pytest.raises(DataError, match="other prices for A"):
        prices([("A", 0, 1), ("A", 1, 2), ("A", 2, 3)], [("A", 1, 9), ("A", 2, 3)])


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(a=data[:999_999], b=data[999_999:])])
def test_an_archive_past_the_limit_is_refused(pack):
    with pytest.raises(DataError, match="over 1 MB: raise --max-unpacked-mb"):
        read(pack(b"0" * 1_500_000), max_unpacked_mb=1)


def test_symbols_are_chosen_by_glob():
    text = table(("TX1", 0, 1), ("MTX1", 1, 2), ("TE", 2, 3))
    assert [row[0] for row in read(text, symbols=("TX*", "TE"))[0]] == ["TX1", "TE"]
    with pytest.raises(UsageError, match="no symbol matches"):
        read(text, symbols=("Z*",))
