import gzip
import random
from itertools import chain

import polars as pl
import pytest

from stream_fts.errors import DataError, UsageError
from stream_fts.sources.files import merge
from tests.sources.files.samples import play, read, save, zipped


def table(*ticks):
    return "symbol,ts,price\n" + "".join(f"{symbol},{1_700_000_000 + at},{price}\n" for symbol, at, price in ticks)


def prices(*files):
    rows, said = play(*(save(table(*ticks), f"{number}.csv") for number, ticks in enumerate(files)))
    return [row[2] for row in rows], said


@pytest.mark.parametrize("kept", [0, 100])
@pytest.mark.parametrize("pattern", ["days", "days/*", "**/*.csv"])
def test_a_folder_or_a_glob_plays_in_time_order_as_one_series(monkeypatch, pattern, kept):
    monkeypatch.setattr(merge, "KEPT_TICKS", kept)
    monkeypatch.setattr(merge, "IN_MEMORY", kept)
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
    assert [row[0] for row in read(text, symbol=("TX*", "TE"))[0]] == ["TX1", "TE"]
    with pytest.raises(UsageError, match="no symbol matches"):
        read(text, symbol=("Z*",))


def test_a_shared_end_is_judged_symbol_by_symbol():
    assert sorted(prices([("A", 0, 1), ("A", 1, 2)], [("B", 0, 7), ("B", 1, 8)], [("A", 1, 2), ("A", 2, 3)])[0]) == [
        1,
        2,
        3,
        7,
        8,
    ]


def test_a_revised_close_is_refused():
    with pytest.raises(DataError, match="other prices"):
        play(
            save("date,close\n2024-11-28,1\n2024-11-29,2\n", "a/X.csv"), save("date,close\n2024-11-29,2.5\n", "b/X.csv")
        )


def test_two_instruments_whose_files_have_one_name_are_not_mixed():
    first, second = "ts,price\n1700000000,1085\n1700000004,1080\n", "ts,price\n1700000001,185\n1700000005,186\n"
    with pytest.raises(DataError, match="both named X"):
        play(save(first, "a/X.csv"), save(second, "b/X.csv"))


def test_a_note_among_the_files_is_skipped():
    rows, said = read(zipped(**{"a.csv": table(("A", 0, 1)), "README.txt": "Prices of A.\nUse freely.\n"}))
    assert (len(rows), "skipped sample.csv:README.txt" in said) == (1, True)


@pytest.mark.parametrize("kept", [0, 7, 150])
def test_a_file_for_each_symbol_plays_as_one_file_does_however_little_memory_there_is(monkeypatch, kept):
    dice = random.Random(kept)
    files = [
        [(f"S{n}", at, 100 * n + i + 1) for i, at in enumerate(sorted(dice.choices(range(n, 90), k=60)))]
        for n in range(9)
    ]
    expected = [
        price
        for _, _, price in sorted(
            chain(*files), key=lambda tick: (tick[1], files[int(tick[0][1])][0][1], files[int(tick[0][1])][-1][1])
        )
    ]
    last = files[0][-1][1]
    overlapping = [tick for tick in files[0] if tick[1] > 40] + [("S0", last + 100, 99)]
    monkeypatch.setattr(merge, "KEPT_TICKS", kept)
    played, said = prices(*files, overlapping)
    assert played == [*expected, 99]
    assert f"{len(overlapping) - 1} ticks are also in an earlier file" in said


def test_what_waits_in_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(merge, "KEPT_TICKS", 1000)
    waiting = merge.Merge()
    for number in range(50):
        assert list(waiting.take_before(0)) == []
        waiting.add(pl.DataFrame({"turn": range(400), "file": number}), frozenset([str(number)]), None)
    parts = list(waiting.take_before(merge.END))
    assert max(part.height for part in parts) < 1000
    assert pl.concat(parts).rows() == [(turn, number) for turn in range(400) for number in range(50)]


@pytest.mark.parametrize("block", [1, 40, 100])
def test_a_file_reads_the_same_in_blocks_of_any_size(monkeypatch, block):
    lines = table(*(("A", at, at + 100) for at in range(100))).splitlines()
    lines[7:7], lines[30], lines[50], lines[60] = ["", ""], lines[30] + ",", lines[50] + ",,9", "A,1700000058"
    expected = read("\n".join(lines))
    monkeypatch.setattr("stream_fts.sources.files.split.delimited.BLOCK_BYTES", block)
    assert read("\n".join(lines)) == expected
    assert "2 empty (first at line 8), 2 wrong shape (first at line 51)" in expected[1]
