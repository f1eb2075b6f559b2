"""A clock message changes when marks are sent, and not what they are."""

import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_fts import read_ticks
from stream_fts.codec.decode import Decoder
from stream_fts.codec.encode import encode_ticks
from stream_fts.ticks import Ticks
from stream_fts.times import DAY, SECOND, TAIPEI
from tests.codec.test_columns import as_columns
from tests.marks.markets import at_second, marking_engine, marks, marks_of, related, with_clocks, with_quotes
from tests.support import START, invoke_json, same

THIN = related({"TX202501": ("a", 0.6), "TX202502": ("a", 0.1), "CD202501": ("b", 0.2), "BOOK": ("a", 0.2)}, 1500)
THIN = with_quotes(THIN, "TX202502", "BOOK")
for row, seconds in ((500, 20), (700, 400), (900, 3 * 3600)):
    THIN.ts[row:] += seconds * SECOND
BUSY = related(seconds=600)


def clocks(*seconds, family=""):
    return Ticks.of_clocks([(family, START + int(second * SECOND)) for second in seconds])


def running(ticks=BUSY):
    own = marking_engine()
    own.process(ticks)
    return own


@given(
    step=st.sampled_from([0.3, 1, 4, 45, 2000]),
    behind=st.sampled_from([0, 0.5, 15]),
    every=st.sampled_from([SECOND // 4, SECOND, 30 * SECOND]),
    families=st.sampled_from([(), ("TX*",)]),
)
def test_clocks_change_no_mark_of_ticks_that_are_in_time_order(step, behind, every, families):
    ends = pl.col("ts").dt.epoch("us") <= THIN.ts[-200]
    clocked, plain = (
        marks(ticks, every=every, families=families).filter(ends).sort("symbol", "ts")
        for ticks in (with_clocks(THIN, step, behind), THIN)
    )
    assert clocked.height > 50
    assert clocked.equals(plain)


@given(st.integers(0, 99), st.lists(st.integers(1, 3000), max_size=8))
def test_with_late_ticks_and_wild_clocks_no_batch_or_restore_changes_a_mark_and_none_is_made_twice(seed, cuts):
    random, log = np.random.default_rng(seed), with_clocks(THIN[:800], 1)
    log.ts[random.choice(len(log), 60)] -= random.integers(0, 20 * SECOND, 60)
    log.ts[random.choice(log.clock_rows(), 5)] += random.integers(-DAY, DAY, 5)
    own, results = marking_engine(), []
    for first, last in pairwise([0, *sorted(cuts), len(log)]):
        results.append(own.process(log[first:last]))
        snapshots, own = own.snapshots(), marking_engine()
        for snapshot in snapshots:
            own.restore(snapshot)
    made = marks_of(results)
    assert made.equals(marks(log))
    assert made.n_unique(["symbol", "ts"]) == made.height > 100


def test_each_mark_is_made_by_the_clock_of_its_stamp_through_every_pause():
    log, own, made = with_clocks(THIN[:1000], 1), marking_engine(), 0
    for row in range(len(log)):
        sent = own.process(log[row : row + 1]).marks.columns()[0]
        assert (sent.ts == log.ts[row]).all()
        made += len(sent)
    assert made > 500


def test_after_a_night_without_clocks_two_that_agree_let_the_first_tick_through():
    morning = replace(BUSY[-3:], ts=BUSY.ts[-1] + 50_000 * SECOND + np.arange(3) * SECOND)
    for before, waiting in (((), 3), ((50_598,), 3), ((50_598, 50_598), 3), ((50_597, 50_598), 0)):
        own = running()
        own.process(clocks(*before))
        own.process(morning)
        assert own.families.by_name["*"].record["clock"]["waiting"] == waiting


@pytest.mark.parametrize("error", [3600, -3600, 86_400 * 365])
def test_a_clock_far_from_the_one_before_is_doubted(error):
    own, rest = running(BUSY[:600]), with_clocks(BUSY[599:], 1)[1:]
    assert own.process(clocks(300 + error)).marks.count == 0
    assert marks_of([own.process(rest)]).equals(marks_of([running(BUSY[:600]).process(rest)]))


def test_marks_go_on_beside_a_producer_whose_clocks_are_always_hours_ahead():
    log = with_clocks(BUSY, 0.2)
    log.ts[log.clock_rows()] += 8 * 3600 * SECOND
    made = marks(log).filter(pl.col("ts").is_between(at_second(100), at_second(600)))
    assert made.height > 0.8 * marks(BUSY).filter(pl.col("ts") >= at_second(100)).height


def test_ticks_behind_the_clock_are_not_held_and_change_no_mark_already_sent():
    own, late = running(BUSY[:600]), BUSY[600:]
    now = (BUSY.ts[599] - START) // SECOND
    sent = marks_of([own.process(clocks(*range(now + 1, now + 41)))])
    assert sent["ts"].max() > pl.select(at_second(now + 20)).item()
    first = own.process(late[:5])
    assert own.families.by_name["*"].record["clock"]["waiting"] == 0
    assert marks_of([first, own.process(late[5:])])["ts"].min() > sent["ts"].max()


def test_a_clock_is_of_the_family_that_it_names_and_opens_none():
    own = marking_engine(families=("TX*", "CD*"))
    own.process(THIN[:400])
    now = (THIN.ts[399] - START) // SECOND
    named = own.process(clocks(*range(now, now + 60), family="TX*")).marks.columns()[0].present()
    assert {name[:2] for name in named} == {"TX"}
    assert own.process(clocks(*range(now, now + 60))).marks.columns()[0].present() == ["CD202501"]
    assert set(own.families.by_name) == {"TX*", "CD*"}


def test_clocks_before_the_first_trade_change_no_mark():
    quote = THIN[np.isnan(THIN.price)][:1]  # It opens the family, and does not start its clock.
    plain, early = running(quote), running(quote.followed_by(clocks(1, 2, 3)))
    (_, expected), (_, made) = (own.process(BUSY).marks.columns() for own in (plain, early))
    assert len(made) > 100
    assert same(made, expected)
    assert early.families.by_name["*"].record["clock"]["corrections"] == 0


def test_the_timely_score_counts_a_mark_only_if_an_earlier_message_made_it():
    def skills(ticks):
        own = running(ticks)
        return [own.rolling(["TX202502"], kind)[0].skill for kind in ("mark_scores", "timely_mark_scores")]

    ticks = related({"TX202501": ("a", 0.2), "TX202502": ("a", 0.1)}, 12_000)
    (by_stamp, timely), clocked = skills(ticks), skills(with_clocks(ticks, 1))
    assert timely < by_stamp - 0.03
    assert clocked[1] == clocked[0] == pytest.approx(by_stamp, abs=0.01)


def test_the_message_is_no_forecast_and_no_rejection_and_keeps_a_batch_in_columns():
    log = with_clocks(THIN[:50], 1)
    lines = encode_ticks(log)
    assert set(json.loads(lines[log.clock_rows()[0]])) == {"event", "ts"}
    decoder = Decoder(TAIPEI, quotes=True)
    assert as_columns(lines) == len(lines)
    for batch in (decoder.decode(lines), decoder.decode_each(lines)):
        assert (encode_ticks(batch.ticks), batch.rejected) == (lines, [])
    without = Decoder(TAIPEI).decode(lines)
    assert (without.rejected, len(without.ticks)) == ([], log.trades())
    (rejected,) = decoder.decode([*lines, b'{"event": "clock", "ts": "soon"}']).rejected
    assert rejected[1].reason == "invalid"


def test_a_log_with_clocks_is_backtested_as_it_came():
    log = with_clocks(THIN[:800], 1)
    log.ts[::7] -= 3 * SECOND
    Path("log.jsonl").write_bytes(b"\n".join(encode_ticks(log)))
    result = invoke_json("backtest", "log.jsonl", "--marks-output", "marks.parquet", "--symbol", "*20250?")
    assert pl.read_parquet("marks.parquet").equals(marks(log))
    assert (result["forecasts"], read_ticks("log.jsonl").height) == (log.trades(), 800)
