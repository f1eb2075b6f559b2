"""What holds for every model. A new one is found here by being exported."""

import pickle
from concurrent.futures import Future
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from river.checks import check_estimator

from stream_fts import models
from stream_fts.errors import UsageError
from stream_fts.models.settings import MODELS, PARTITIONERS, Settings, defaults
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.threads import Workers
from tests.support import market, same, series

CLASSES = [getattr(models, name) for name in models.__all__]
PUBLISHED = [model for model in CLASSES if "on" in model()._get_params()]
SIZE = 2500
CASES = [model() for model in CLASSES] + [model(on="levels") for model in PUBLISHED]
seeds, points = st.integers(0, 5), st.integers(1, SIZE - 1)


@pytest.fixture(params=CASES, ids=lambda model: f"{model._name}-{getattr(model, 'on', '')}")
def model(request):
    return request.param


@pytest.fixture
def new_engine(model):
    """With frequent repartitions, so that every property meets some."""
    often = {"repartition_every": 128} if "seed" in defaults(model._name) else {}
    return lambda submit=None: Engine(Settings.of(model._name, **model._get_params() | often), 5, submit)


def test_every_model_of_the_command_line_is_a_river_model_with_the_same_defaults():
    assert {model()._store.settings for model in CLASSES} == set(map(Settings.of, MODELS))


def test_it_passes_rivers_checks(model):
    check_estimator(model)
    assert model.clone().forecast(3) == [0, 0, 0]


@given(seed=seeds, cut=points)
def test_changing_the_future_changes_no_earlier_forecast(new_engine, seed, cut):
    ticks, other = market(SIZE, seed=seed), market(SIZE, seed=seed + 1)
    columns = {
        name: np.append(getattr(ticks, name)[:cut], getattr(other, name)[cut:] * factor)
        for name, factor in (("price", 3), ("volume", 9), ("ts", 2), ("codes", 1))
    }
    first, second = (new_engine().process(run).forecasts for run in (ticks, replace(ticks, **columns)))
    assert same(first[:cut], second[:cut])
    assert not same(first[cut:], second[cut:])


@given(seed=seeds, cuts=st.lists(points, max_size=40), shards=st.integers(1, 3))
def test_no_batch_size_or_number_of_threads_changes_a_forecast(new_engine, pool, seed, cuts, shards):
    ticks, engine = market(SIZE, seed=seed), new_engine()
    parts = [engine.process(ticks[a:b], Workers(pool, shards)).forecasts for a, b in pairwise([0, *sorted(cuts), SIZE])]
    assert same(np.concatenate(parts), new_engine().process(ticks).forecasts)


@given(seed=seeds, random=st.randoms(use_true_random=False))
def test_no_delay_of_the_worker_changes_a_forecast(new_engine, seed, random):
    ticks, unfinished = market(SIZE, seed=seed), {}

    def finish(future):
        future.set_result(unfinished.pop(future)())

    def submit(job):
        unfinished[future := Future()] = job
        for early in [waiting for waiting in unfinished if random.random() < 0.3]:
            finish(early)
        return future

    def drive():
        results.append((yield from new_engine(submit).steps(ticks)).output())

    results = []
    for future in drive():
        finish(future)
    assert same(results[0].forecasts, new_engine().process(ticks).forecasts)


@given(seed=seeds, cut=points)
def test_a_run_goes_on_identically_from_a_snapshot_at_any_point(new_engine, pool, seed, cut):
    ticks, whole, before = market(SIZE, seed=seed), new_engine(), new_engine()
    expected, after = whole.process(ticks).forecasts, new_engine(pool.submit)
    before.process(ticks[:cut])
    for symbol in reversed(before.slots):
        after.restore(before.snapshot(symbol))
    assert same(after.process(ticks[cut:]).forecasts, expected[cut:])
    assert after.rolling(list(whole.slots)) == whole.rolling(list(whole.slots))


def test_memory_is_bounded_however_long_the_stream(new_engine):
    import tracemalloc

    ticks, engine = market(40_000, symbols=1), new_engine()
    engine.process(ticks[:10_000])
    tracemalloc.start()
    engine.process(ticks[10_000:])
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 50_000
    assert engine.state("SIM-INDEX").nbytes + engine.scores("SIM-INDEX").nbytes < 150_000
    assert len(engine.snapshot("SIM-INDEX")) < 100_000


def test_one_at_a_time_the_batch_call_and_the_engine_agree_across_a_pickle(model):
    ticks, single, forecasts = market(1500, symbols=1), model.clone(), []
    for t, (price, volume, ts) in enumerate(zip(ticks.price, ticks.volume, ticks.ts, strict=True)):
        single.learn_one(price, {"volume": volume, "ts": ts})
        forecasts.append(single.forecast(4))
        if t in (33, 520):
            single = pickle.loads(pickle.dumps(single))
    engine = Engine(model._store.settings, 1, horizon=4).process(ticks)
    assert forecasts == engine.paths.tolist()
    batch = model.clone().forecast_many(ticks.price, volume=ticks.volume, ts=ticks.ts.astype("datetime64[us]"))
    assert batch.tolist() == engine.forecasts["forecast"].tolist() == [path[0] for path in forecasts]
    assert single.forecast(1) == forecasts[-1][:1]


def test_no_steps_ahead_are_an_empty_path_and_nothing_is_written_past_it(model):
    model, memory = model.clone(), np.zeros(1)
    model.forecast_many(market(500, symbols=1).price)
    store = model._store
    store.compiled.look_ahead(store.states, np.empty(1, store._context), memory[:0])
    assert (model.forecast(0), memory[0]) == ([], 0)
    with pytest.raises(UsageError, match="must not be negative"):
        model.forecast(-1)


def test_a_constant_series_is_forecast_as_itself(model):
    assert set(model.clone().forecast_many([42.5] * 3000)) == {42.5}


def test_two_distinct_values_and_then_a_far_level_give_sane_forecasts(model):
    prices = np.array([100, 101, 101] * 200 + [5000, 5001, 5001] * 200, float)
    assert np.abs(model.clone().forecast_many(prices) - prices)[np.r_[:600, 604:1200]].max() < 3


@given(st.lists(st.floats(-1e15, 1e15) | st.sampled_from([0, 1, 2, 1e-300]), min_size=1, max_size=30))
def test_any_accepted_prices_give_finite_forecasts_and_valid_probabilities(new_engine, prices):
    engine = new_engine()
    records = engine.process(series(prices * 20)).forecasts
    warm = records[records["warm"]]
    assert np.isfinite(records["forecast"]).all()
    assert ((warm["lower"] <= warm["forecast"]) & (warm["forecast"] <= warm["upper"])).all()
    assert ((warm["p_up"] > 0) & (warm["p_down"] > 0) & (warm["p_up"] + warm["p_down"] <= 1)).all()


@pytest.mark.parametrize("pso", [False, True])
@pytest.mark.parametrize("partitioner", PARTITIONERS)
@pytest.mark.parametrize("kind", [*PUBLISHED, models.FTS])
def test_parts_combine_freely(kind, partitioner, pso):
    prices = market(700, symbols=1).price
    moves = kind(order=2, intervals=5, partitioner=partitioner, pso=pso).forecast_many(prices) - prices
    assert 0 < np.abs(moves).max() <= 2 * np.abs(np.diff(prices)).max()


@pytest.mark.parametrize(
    "settings",
    [
        *({"order": value} for value in (0, 11, 1.5, "2", True)),
        *({"intervals": value} for value in (1, 33)),
        *({name: "x"} for name in ("partitioner", "pso")),
        {"warmup": 1},
        {"repartition_every": 5},
        {"seed": -1},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", [*PUBLISHED, models.FTS])
def test_a_bad_setting_is_refused_at_construction_by_name(kind, settings):
    with pytest.raises(UsageError, match=next(iter(settings))):
        kind(**settings)


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), 1e300])
def test_a_bad_number_is_refused_and_leaves_the_model_untouched(bad):
    model = models.FTS()
    model.forecast_many(market(200, symbols=1).price)
    before = pickle.dumps(model)
    for attempt in (
        lambda: model.learn_one(bad),
        lambda: model.learn_one(1, {"volume": bad}),
        lambda: model.learn_one(1, {"ts": bad}),
        lambda: model.forecast_many([1, bad]),
    ):
        with pytest.raises(UsageError):
            attempt()
    assert pickle.dumps(model) == before


def test_a_setting_may_be_one_of_numpys_numbers():
    prices = market(300, symbols=1).price
    assert np.array_equal(models.AR(order=np.int64(3)).forecast_many(prices), models.AR(order=3).forecast_many(prices))
