"""Marks use only the past, and depend on nothing but the messages and their order."""

from concurrent.futures import Future
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_fts.marks.rounds import MARKS_PER_MESSAGE
from stream_fts.ticks import Ticks
from stream_fts.times import DAY, SECOND
from tests.marks.markets import MONTHS, at_second, marking_engine, marks, marks_of, related, with_quotes
from tests.support import START, engine, same

SYMBOLS = MONTHS | {"CD202501": ("b", 0.5), "CD202502": ("b", 0.1), "QUOTES": ("b", 1.0), "LATE": ("a", 0.3, 700, 1500)}
TICKS = with_quotes(related(SYMBOLS, 1500), "CD202502", "QUOTES")
TICKS.ts[4000:] += 3 * 3600 * SECOND
cuts = st.integers(1, len(TICKS) - 100)


@given(
    cut=cuts | st.just(4000),
    seed=st.integers(0, 99),
    every=st.sampled_from([SECOND, SECOND // 4, 5 * SECOND]),
    delay=st.sampled_from([0, 3, 500]),
)
def test_changing_who_trades_and_at_what_price_from_a_time_on_changes_no_mark_stamped_up_to_it(cut, seed, every, delay):
    random, stamp = np.random.default_rng(seed), TICKS.ts[cut] // every * every
    later, names = TICKS.ts >= stamp, [*TICKS.names, "NEW202501", "TX202412"]
    other = replace(
        TICKS,
        names=names,
        codes=np.where(later, random.integers(seed % len(names), len(names), len(TICKS)), TICKS.codes),
        price=np.where(later, random.integers(8000, 13_000, len(TICKS)), TICKS.price),
        ts=TICKS.ts + later * delay * SECOND,
    )
    first, second, up_to = marks(TICKS, every=every), marks(other, every=every), pl.col("ts").dt.epoch("us") <= stamp
    assert first.filter(up_to).equals(second.filter(up_to))
    assert not first.equals(second)


@given(st.lists(cuts, max_size=12), st.booleans(), st.sampled_from([(), ("TX*",)]))
def test_no_batch_size_or_restore_changes_a_mark_or_its_score(cuts, restores, families):
    own, whole, results = marking_engine(families=families), marking_engine(families=families), []
    for first, last in pairwise([0, *sorted([*cuts, 4005]), len(TICKS)]):
        results.append(own.process(TICKS[first:last]))
        if restores:
            snapshots, own = own.snapshots(), marking_engine(families=families)
            for snapshot in snapshots:
                own.restore(snapshot)
    assert marks_of(results).equals(marks_of([whole.process(TICKS)]))
    for kind in ("mark_scores", "timely_mark_scores"):
        assert own.rolling(list(whole.slots), kind) == whole.rolling(list(whole.slots), kind)


def test_a_fit_that_is_late_is_waited_for_and_changes_no_mark():
    unfinished, fits = {}, []

    def submit(job):
        unfinished[future := Future()] = job
        return future

    def drive():
        results.append((yield from marking_engine(submit).steps(TICKS)).output())

    results = []
    for future in drive():
        fits.append(unfinished[future].__qualname__)
        future.set_result(unfinished[future]())
    assert "FitJob.run" in fits
    assert marks_of(results).equals(marks(TICKS))


def test_forecasts_are_the_same_with_and_without_marks():
    assert same(marking_engine().process(TICKS).forecasts, engine().process(TICKS[~np.isnan(TICKS.price)]).forecasts)


def test_a_mark_lies_on_the_grid_is_identified_by_symbol_and_time_and_names_the_last_trade_before_it():
    made, trades = marks(TICKS, every=5 * SECOND), TICKS[~np.isnan(TICKS.price)]
    assert (made["ts"].dt.epoch("us") % (5 * SECOND) == 0).all()
    assert made.n_unique(["symbol", "ts"]) == made.height > 500
    for symbol, seq, ts, price in made.select("symbol", "seq", pl.col("ts").dt.epoch("us"), "price")[::7].rows():
        before = trades[(trades.codes == trades.names.index(symbol)) & (trades.ts < ts)]
        assert (seq, price) == (len(before), before.price[-1])


def test_a_family_hears_nothing_of_the_others():
    alone = TICKS[TICKS.of_symbols([name.startswith("TX") for name in TICKS.names])]
    assert marks(TICKS, families=("TX*",)).filter(pl.col("symbol").str.starts_with("TX")).equals(marks(alone))


def test_marks_stay_few_though_many_thin_symbols_follow_one_that_moves():
    ticks = related({"TX202501": ("a", 1.0)} | {f"TX20{n}01": ("a", 0.003) for n in range(30, 70)}, 20_000)
    assert marks(ticks).height < (MARKS_PER_MESSAGE + 0.2) * len(ticks)


def test_a_closed_market_ends_the_rounds():
    stamps = marks(TICKS)["ts"].dt.epoch("us")
    assert stamps.filter(stamps < TICKS.ts[4000]).max() <= TICKS.ts[3999] + 1800 * SECOND
    assert marks(TICKS).filter(pl.col("ts") > at_second(3 * 3600)).height > 100


@pytest.mark.parametrize("size", [7, 10_000])
def test_a_family_stays_bounded_as_symbols_come_and_go(size):
    rows = [
        (f"S{day}", START + day * 8 * DAY + t * SECOND, 100.0 + t * t % 5, 1.0) for day in range(60) for t in range(40)
    ]
    ticks, own = Ticks.from_rows(rows), marking_engine(max_symbols=3)
    made = marks_of([own.process(ticks[start : start + size]) for start in range(0, len(ticks), size)])
    assert len(own.families.by_name["*"].numbers) < 40
    assert made["symbol"].n_unique() == 60
    assert made.equals(marks(ticks, max_symbols=3))


@given(
    st.lists(
        st.tuples(
            st.integers(0, 3),
            st.integers(-99, 9999) | st.just(1),
            st.floats(-1e15, 1e15) | st.sampled_from([0, 1, 1.01]),
        ),
        min_size=5,
        max_size=40,
    )
)
def test_any_accepted_ticks_give_finite_marks_inside_their_intervals(steps):
    seconds = np.cumsum([gap for _, gap, _ in steps] * 30).tolist()
    made = marks(
        Ticks.from_rows(
            [(f"TX20250{n + 1}", START + t * SECOND, p, 1.0) for (n, _, p), t in zip(steps * 30, seconds, strict=True)]
        )
    )
    assert made["mark"].is_finite().all()
    assert made.select((pl.col("mark").is_between("lower", "upper") & pl.col("upper").is_finite()).all()).item()
