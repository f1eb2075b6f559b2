import numpy as np
import pytest

from benchmarks import market as whole
from benchmarks.accuracy import forecast, harm_of_bad_print, judge, series_of
from benchmarks.common import read
from stream_fts.models import FTS
from tests.support import engine, market, series, skill


def test_on_a_random_walk_it_finds_no_skill_and_loses_little():
    prices = np.random.default_rng(0).normal(size=50_000).cumsum()
    assert -0.004 < skill(prices, FTS().forecast_many(prices)) < 0.001


def test_on_pure_bounce_it_nears_the_best_possible_skill():
    prices = 100.0 + np.random.default_rng(0).integers(0, 2, 20_000)
    assert skill(prices, FTS().forecast_many(prices), 2000) == pytest.approx(1 - 0.5**0.5, abs=0.01)


def test_the_tree_learns_a_pattern_that_no_linear_term_holds():
    random, changes = np.random.default_rng(0), [1, 1, 1]
    for _ in range(10_000):
        changes.append(np.prod(changes[-3:]) if random.random() < 0.8 else random.choice([-1, 1]))
    prices = np.cumsum(changes).astype(float)
    assert (
        skill(prices, FTS().forecast_many(prices), 2000)
        > skill(prices, FTS(tree=False).forecast_many(prices), 2000) + 0.1
    )


def test_the_groups_learn_what_only_the_size_of_a_trade_tells():
    random = np.random.default_rng(0)
    volume = random.choice([1.0, 9.0], 10_000)
    prices = np.cumsum(np.cumprod(np.append(1, np.where(volume[:-1] > 1, 1, -1))))
    both, tree_only = (FTS(groups=use, linear=False).forecast_many(prices, volume=volume) for use in (True, False))
    assert skill(prices, both, 2000) > 0.9
    assert skill(prices, tree_only, 2000) < 0.01


@pytest.mark.parametrize("scale", [2.0**-16, 2.0**20])
def test_forecasts_scale_with_the_prices_and_ignore_the_unit_of_volume(scale):
    ticks = market(6000, symbols=1)
    scaled = FTS().forecast_many(ticks.price * scale, volume=ticks.volume * 1024)
    assert (scaled / scale).tolist() == FTS().forecast_many(ticks.price, volume=ticks.volume).tolist()


@pytest.mark.parametrize("coverage", [0.5, 0.9, 0.99])
def test_the_interval_covers_what_it_promises(coverage):
    ticks = series(np.random.default_rng(0).standard_t(3, 20_000).cumsum())
    assert judge(ticks, engine(coverage=coverage).process(ticks).forecasts)["coverage"] == pytest.approx(
        100 * coverage, abs=1
    )


@pytest.mark.parametrize("at", [0, 1, 3, 20, 100, 3000])
def test_one_print_at_ten_times_the_price_is_forgotten(at):
    assert harm_of_bad_print(market(6000, symbols=1), at) < 1


def test_a_lasting_new_scale_is_no_bad_print():
    prices = np.random.default_rng(0).integers(0, 2, 8000) * np.repeat([1.0, 1000.0], 4000)
    assert skill(prices, FTS().forecast_many(prices), 6000) > 0.25


def test_the_accuracy_targets_hold_on_real_days(market_data):
    contracts = [own for path in sorted(market_data.glob("taifex/*.zip")) for own in series_of(read(path))]
    liquid = np.array([len(own) >= 20_000 for own in contracts])
    judged = [judge(own, forecast(own)) for own in contracts]
    ours = {key: np.array([figures[key] for figures in judged]) for key in judged[0]}
    lead = ours["skill"] - [judge(own, forecast(own, model="ar"))["skill"] for own in contracts]
    assert ours["skill"][liquid].mean() >= 5.51
    assert ours["skill"][~liquid].mean() >= 2.63
    assert lead[liquid].mean() >= 0.4
    assert lead[~liquid].mean() >= 0.5
    assert ours["skill"][liquid].min() > 0
    assert ours["skill"].min() >= -1
    # A band holds a tradable price, so it cannot cover much less than the share of trades that repeat the last.
    repeats = np.array([100 * (np.diff(own.price[500:]) == 0).mean() for own in contracts])
    assert ours["coverage"][liquid].min() >= 88
    assert (ours["coverage"] <= np.maximum(93, repeats + 0.1))[liquid].all()
    assert ours["interval"][liquid].mean() < 100
    assert ours["brier"][liquid].mean() >= 7


def test_the_accuracy_targets_hold_on_the_index(market_data):
    seconds = read(market_data / "twse/MI_5MINS_INDEX.csv", "TAIEX")
    assert judge(seconds, forecast(seconds))["skill"] >= judge(seconds, forecast(seconds, model="ar"))["skill"]
    days = read(market_data / "twse/taiex_daily_1995_2015.csv")
    assert judge(days, forecast(days), daily=True)["skill"] >= -1


def test_on_thin_heavy_tailed_contracts_it_does_no_harm():
    random = np.random.default_rng(0)
    walks = [np.rint(3 * random.standard_t(2.5, 400)).cumsum() for _ in range(200)]
    skills = [skill(prices, FTS().forecast_many(prices, volume=random.geometric(0.4, 400))) for prices in walks]
    assert np.mean(skills) > -0.001
    assert np.quantile(skills, 0.05) > -0.004


def test_it_withdraws_when_what_it_learned_stops_being_true():
    random = np.random.default_rng(0)
    prices = np.append(random.integers(0, 2, 3000), random.choice([-3, 3], 3000).cumsum()).astype(float)
    assert skill(prices, FTS().forecast_many(prices), 4000) > -0.003


def test_the_accuracy_targets_hold_for_every_symbol_of_continuous_runs(market_data):
    runs = whole.runs(market_data)
    weeks, quotes = (
        whole.figures(whole.by_symbol(whole.steps(whole.outputs(runs[name])[0]))) for name in ("ten days", "quotes")
    )
    assert weeks["symbols"] == 546
    assert weeks["mean"] >= 0.4
    assert weeks["p5"] >= -0.4
    assert weeks["busy"] >= 3.43
    assert quotes["mean"] >= 10
