"""What marks learn, and what they withstand."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from benchmarks import market as whole
from stream_fts.marks.records import FAMILY_RULES, SAMPLE
from stream_fts.marks.rules import FitJob, adopt_peaks
from stream_fts.marks.settings import contract_of
from stream_fts.ticks import Ticks
from stream_fts.times import DAY, SECOND
from tests.marks.markets import MONTHS, at_second, marks, related, scored, skills, with_quotes
from tests.support import START

TICKS = related()
THIN = pl.col("symbol") == "TX202503"


@pytest.mark.parametrize(
    ("product", "symbols"),
    [
        ("TX", "TX202501"),
        ("MTX", "MTX202501W4 MTX202502"),
        ("TXF", "TXFA5 TXFL6 TXFR1"),
        ("MXF", "MX1A5"),
        ("2330", "2330"),
    ],
)
def test_products_are_known_by_the_exchanges_names_and_the_brokers(product, symbols):
    assert {contract_of(symbol).product for symbol in symbols.split()} == {product}


def test_thin_months_follow_the_front_month_where_their_forecasts_know_nothing():
    trades = scored(TICKS)
    assert skills(trades)["TX202503"] > 70
    assert skills(trades, "forecast")["TX202503"] < 1


def test_where_names_say_nothing_each_symbol_finds_its_own_leader():
    groups = {
        f"{driver}{n}": (driver, rate)
        for driver, top in zip("abc", (3, 2, 1), strict=True)
        for n, rate in enumerate((top, 0.05))
    }
    found = skills(scored(related(groups)).filter(pl.col("at") > at_second(4000)))
    assert min(found["a1"], found["b1"], found["c1"]) > 55


def test_unrelated_symbols_do_each_other_no_harm():
    trades = scored(related({f"U{n}": (n, 0.05 if n else 2.0) for n in range(25)}))
    lead = np.array([skill - skills(trades, "forecast")[name] for name, skill in skills(trades).items()])
    assert lead.mean() > -0.4
    assert lead.min() > -1.5


def test_a_new_month_has_a_useful_mark_from_its_first_trades():
    trades = scored(related(MONTHS | {f"TX2026{n:02}": ("a", 0.01, 6000, 8000) for n in range(1, 9)}))
    assert np.mean(list(skills(trades.filter(pl.col("symbol") > "TX2026", pl.col("seq") <= 5)).values())) > 55


def test_it_follows_the_next_month_from_an_expiry_on_even_within_one_wait():
    ticks = related({"TX202501": ("a", 3.0, 0, 4000), "TX202502": ("a", 1.0), "TX202503": ("a", 0.02)})
    ticks = ticks[(ticks.codes < 2) | (np.abs(ticks.ts - START - 5000 * SECOND) > 1500 * SECOND)]
    made = marks(ticks).filter(THIN, pl.col("ts").is_between(at_second(4300), at_second(6400)))
    leader = ticks[ticks.codes == 1]
    fair = leader.price[np.searchsorted(leader.ts, made["ts"].dt.epoch("us").to_numpy()) - 1] + 7
    assert made.height > 20
    assert np.abs(made["mark"].to_numpy() - fair).mean() < 0.25 * np.abs(made["price"].to_numpy() - fair).mean()


def test_quotes_refresh_a_symbol_that_has_no_reference():
    ticks = related({"THIN": ("a", 0.03), "BOOK": ("a", 1.0)})
    assert skills(scored(with_quotes(ticks, "THIN", "BOOK")))["THIN"] > 65


@pytest.mark.parametrize("last", [0.0, 5.0])
def test_a_quote_is_marked_at_the_next_round_even_on_a_spread_at_zero(last):
    spread = "TX202501/202502"
    rows = [(spread, at * SECOND, last + at % 2, 1.0) for at in range(1, 101)]
    rows += [("CLOCK", at * SECOND, 100.0, 1.0) for at in range(101, 720)]
    rows.insert(700, (spread, 700 * SECOND, np.nan, 0.0))
    quotes = np.full((len(rows), 4), np.nan)
    quotes[700, :2] = last + 4, last + 5
    made = marks(replace(Ticks.from_rows(rows), quotes=quotes)).filter(symbol=spread)
    assert made.filter(pl.col("mark") > last + 2)["ts"].dt.epoch("s")[0] == 701


@pytest.mark.parametrize(("factor", "shift"), [(10, 0), (1, 5000)], ids=["wide", "of the usual width"])
def test_a_wild_quote_moves_no_mark(factor, shift):
    ticks = with_quotes(related({"THIN": ("a", 0.03), "BOOK": ("a", 1.0)}), "THIN", "BOOK")
    ticks.quotes[1000::50, :2] = ticks.quotes[1000::50, :2] * factor + shift
    ticks.quotes[1010::50, 1] = 99_999
    ticks.quotes[1020::50, 0] = 0
    assert skills(scored(ticks))["THIN"] > 65


def test_the_interval_widens_with_the_wait_and_covers_long_waits_too():
    ticks = related({"FAST": ("a", 1.0), "THIN": ("b", 0.05)}, 40_000)
    width = pl.col("upper") - pl.col("lower")
    waits = (
        marks(ticks)
        .filter(symbol="THIN")
        .drop_nulls()
        .group_by("seq")
        .agg(step=width.diff().min(), growth=width.last() / width.first(), marks=pl.len())
    )
    assert waits["step"].min() > -1e-6
    assert waits.filter(pl.col("marks") > 8)["growth"].min() > 1.2
    trades = scored(ticks).filter(symbol="THIN")
    assert 87 < whole.coverage(trades) < 92
    assert whole.coverage(trades.filter(pl.col("at") - pl.col("ts") > pl.duration(seconds=30))) > 84


def spoiled_at(second, count):
    return np.flatnonzero((TICKS.codes == 0) & (TICKS.ts >= START + second * SECOND))[:count]


def assert_marks_go_on_as_before(ticks, second):
    def standing(made):
        grid = pl.select(ts=pl.datetime_range(at_second(second), at_second(second + 600), "1s"))
        return grid.join_asof(made.filter(THIN).sort("ts"), on="ts")["mark"]

    made = marks(ticks)
    assert made.n_unique(["symbol", "ts"]) == made.height
    apart = (standing(made) - standing(marks(TICKS))).abs()
    assert apart.mean() < 1.5  # The market moves by about 1 a second.
    assert apart.max() < 6


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("factor", [10, 1.02, 0])
def test_a_bad_print_in_the_reference_moves_no_mark_even_of_a_symbol_that_trades_just_then(factor, count):
    second = (TICKS.ts[TICKS.codes == 2][80] - START) // SECOND
    price = TICKS.price.copy()
    price[spoiled_at(second, count)] *= factor
    assert_marks_go_on_as_before(replace(TICKS, price=price), int(second) + 8)


@pytest.mark.parametrize("count", [1, 5, 10**6])
@pytest.mark.parametrize("error", [60 * SECOND, 8 * 3600 * SECOND, 400 * DAY, -8 * 3600 * SECOND])
def test_a_bad_clock_in_the_reference_silences_nobody(error, count):
    other = related({"CD202501": ("b", 1.0)}, seed=1)
    both = replace(
        TICKS,
        names=[*TICKS.names, "CD202501"],
        **{
            name: np.append(getattr(TICKS, name), getattr(other, name) + 3 * (name == "codes"))
            for name in ("codes", "ts", "price", "volume")
        },
    )
    both = both[np.argsort(both.ts, kind="stable")]
    both.ts[np.flatnonzero((both.codes == 0) & (both.ts >= START + 4000 * SECOND))[:count]] += error
    assert marks(both)["ts"].dt.epoch("us").max() <= START + 8000 * SECOND
    assert_marks_go_on_as_before(both, 4010)


def test_a_whole_feed_whose_clock_was_wrong_for_a_while_comes_back_and_repeats_no_stamp():
    ts = TICKS.ts.copy()
    ts[8000:8060] += 300 * SECOND
    made = marks(replace(TICKS, ts=ts))
    assert made.n_unique(["symbol", "ts"]) == made.height
    back = int(TICKS.ts[8060] - START) // SECOND
    assert made.filter(pl.col("ts").is_between(at_second(back + 60), at_second(back + 240)), THIN).height > 10


def test_a_fit_moves_the_sets_to_where_the_cases_now_are_and_otherwise_keeps_them():
    random, cases = np.random.default_rng(0), np.zeros(4096, SAMPLE)
    cases["grades"], cases["parts"][:, 1] = random.uniform(0, 0.3, (4096, 2)), random.normal(size=4096)
    cases["error"] = (cases["grades"][:, 0] > 0.15) * cases["parts"][:, 1] + random.normal(size=4096)
    adopt_peaks(rules := np.zeros(1, FAMILY_RULES), np.array([[[0.5, 0.7, 0.9]] * 2]))
    peaks = FitJob([0], cases, rules).run()
    assert peaks[0].max() < 0.4
    adopt_peaks(rules, peaks[None])
    assert FitJob([0], cases, rules).run() is None


def test_moved_sets_keep_what_the_rules_said():
    rules = (both := np.zeros(1, FAMILY_RULES))[0]
    adopt_peaks(both, np.array([[0.2, 0.4, 0.6]] * 2)[None])
    rules["gains"][:, :, 1] = np.add.outer([0, 1, 2], [0, 10, 20])
    adopt_peaks(both, np.array([[0.1, 0.5, 0.6], [0.3, 0.4, 0.9]])[None])
    assert rules["gains"][:, :, 1] == pytest.approx(np.add.outer([0, 1.5, 2], [5, 10, 20]))


def test_the_targets_hold_on_real_days(market_data):
    runs = whole.runs(market_data)
    weeks, quotes = (whole.mark_figures(runs[name]) for name in ("ten days", "quotes"))
    assert weeks["mean"] >= 13.5
    assert weeks["front"] >= 4.5
    assert weeks["other"] >= 21.5
    assert weeks["p5"] >= -1
    assert 88 <= weeks["coverage"] <= 92
    assert weeks["coverage_after_wait"] >= 87
    assert weeks["marks_per_tick"] <= 3
    assert quotes["mean"] >= 14.5
