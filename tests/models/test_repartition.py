from functools import partial

import numpy as np
import pytest

from stream_fts.models import ATVF, FRG, FTS, TVFRG
from stream_fts.models.common.state_store import RepartitionJob, train
from stream_fts.models.settings import Settings
from tests.support import engine, market, same, series, skill


def bouncing(count, seed=0):
    return np.diff(np.random.default_rng(seed).integers(0, 2, count + 1)).astype(float)


def test_jobs_come_often_while_young_and_then_once_a_period():
    done = engine(repartition_every=3000).process(series(100 + bouncing(9000).cumsum())).repartitions
    assert [(r.seq, r.outcome == "initial") for r in done] == [
        (32 + 4, True),
        *((at + delay, False) for at, delay in ((128, 16), (512, 64), (2048, 256), (5048, 256), (8048, 256))),
    ]


def test_new_sets_change_no_forecast_before_their_tick():
    ticks = market(9000, symbols=1)
    moving, frozen = engine().process(ticks), engine(repartition_every=0).process(ticks)
    first = next(r.seq for r in moving.repartitions if r.outcome == "adopted")
    assert same(moving.forecasts[: first - 1], frozen.forecasts[: first - 1])
    assert moving.forecasts["forecast"][first - 1] != frozen.forecasts["forecast"][first - 1]


def test_a_change_of_volatility_brings_new_sets_that_forecast_better():
    changes = np.diff(np.random.default_rng(0).normal(size=11_001))
    changes[9000:] /= 10
    ticks = series(100 + changes.cumsum())
    moving, frozen = (engine(linear=False, repartition_every=period) for period in (32_768, 0))
    results = moving.process(ticks), frozen.process(ticks)
    assert any(9000 < r.seq < 9500 and r.outcome == "adopted" for r in results[0].repartitions)
    assert moving.state("X")["model"]["partition"]["knots"][3] < 0.5
    after, without = (skill(ticks.price, result.forecasts["forecast"], 9500) for result in results)
    assert after > without + 0.01


def test_sets_are_adopted_only_if_they_win_on_held_out_ticks_that_they_never_saw():
    values = np.diff(market(2049, symbols=1).price)
    job = partial(
        RepartitionJob, Settings.of(), 2048, flags=np.zeros(2048, np.uint8), current=np.array([0, 100, 100.0])
    )
    knots = job(values).run()
    assert job(values, current=knots).run() is None
    assert job(np.append(values[:1536], values[:512])).run().tolist() == knots.tolist()


def test_the_swarm_improves_on_fcm_and_follows_the_seed():
    values, flags = (
        np.diff(market(2049, symbols=1).price + np.random.default_rng(0).normal(0, 0.05, 2049)),
        np.zeros(2048, np.uint8),
    )
    found = [
        RepartitionJob(Settings.of(**own), 7, values, flags, None).run() for own in ({"pso": False}, {}, {"seed": 1})
    ]
    plain, *refined = train(Settings.of(), np.array(found), values, flags, 512)[1]
    assert max(refined) < plain
    assert found[1].tolist() != found[2].tolist()


@pytest.mark.parametrize("model", [TVFRG, ATVF])
def test_the_swarm_acts_on_levels(model):
    walk = 1000 + np.random.default_rng(0).normal(size=3000).cumsum()
    with_swarm, without = (model(on="levels", pso=pso).forecast_many(walk) for pso in (True, False))
    assert (with_swarm != without).mean() > 0.5


@pytest.mark.parametrize(
    ("model", "others", "name", "value"),
    [
        (FRG, {}, "seed", 3),
        (FRG, {"repartition_every": 0}, "pso", True),
        (FTS, {"tree": False, "groups": False}, "intervals", 3),
    ],
)
def test_a_setting_that_can_have_no_effect_is_warned_of(model, others, name, value):
    walk = 1000.0 + np.random.default_rng(0).integers(-3, 4, 2000).cumsum()
    with pytest.warns(UserWarning, match=f"{name} has no effect"):
        idle = model(**others, **{name: value})
    assert idle.forecast_many(walk).tolist() == model(**others).forecast_many(walk).tolist()
