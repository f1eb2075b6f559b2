"""What a release stored opens whole. The fixtures were written by that release, and are never made again."""

import json
import pickle

import numpy as np
import pytest

from stream_fts import models
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.state import statefile
from stream_fts.stats.ridge import TARGETS
from tests.support import FIXTURES, series

FORMAT_1 = FIXTURES / "format-1"
NEXT = json.loads((FORMAT_1 / "next.json").read_text())
PICKLED = json.loads((FORMAT_1 / "pickles.json").read_text())
HELD = json.loads((FORMAT_1 / "held.json").read_text())
RELEASED = sorted(path.stem for path in FORMAT_1.glob("*.state"))


UNCHANGED = ("ar", "last-price", "AR", "LastPrice")


@pytest.mark.parametrize("model", RELEASED)
def test_a_state_of_format_1_opens_whole_and_goes_on_at_least_as_well(model):
    """Each was saved with a repartition under way."""
    settings, snapshots, _ = statefile.decode((FORMAT_1 / f"{model}.state").read_bytes())
    own, held = Engine(Settings.stored(settings), 1), HELD[model]
    assert own.restore(snapshots.symbols["X"]) == "X"
    told = own.explain("X")
    assert own.counts() == {"X": 520}
    assert [list(map(vars, told.sets)), list(map(vars, told.rules))] == [held["sets"], held["rules"]]
    assert vars(own.rolling(["X"])[0]) == held["score"]

    records = own.process(series(NEXT["prices"], NEXT["seconds"])).forecasts[::10]
    expected = NEXT[model]["forecasts"]
    assert records["seq"].tolist() == [seq for seq, *_ in expected]
    assert own.rolling(["X"])[0].rmse < 1.005 * NEXT[model]["rmse"]
    if model in UNCHANGED:
        assert records[["seq", "forecast", "upper", "p_up"]].tolist() == list(map(tuple, expected))


def test_the_ridge_of_format_1_keeps_its_weights_and_the_sums_that_give_them():
    settings, snapshots, _ = statefile.decode((FORMAT_1 / "fts.state").read_bytes())
    (own := Engine(Settings.stored(settings), 1)).restore(snapshots.symbols["X"])
    ridge = own.state("X")["regression"]["ridge"]
    assert ridge["weights"][:, :20].tolist() == HELD["fts"]["weights"]
    assert ridge["products"][:TARGETS, :20].tolist() == HELD["fts"]["target_products"]
    assert ridge["products"][TARGETS:, 0].tolist()[:20] == HELD["fts"]["first_products"]
    assert not ridge["weights"][:, 20:].any()


@pytest.mark.parametrize("name", PICKLED)
def test_a_pickle_of_format_1_opens_whole_and_goes_on_from_what_it_knew(name):
    model, expected = pickle.loads((FORMAT_1 / f"{name}.pickle").read_bytes()), PICKLED[name]
    assert type(model) is getattr(models, name)
    assert model._get_params().items() >= expected["params"].items()
    assert model.forecast(1) == expected["forecast"]
    prices = np.array(NEXT["prices"])
    moves, before = (model.forecast_many(prices) - prices)[::10], expected["next"] - prices[::10]
    assert moves.tolist() == before.tolist() if name in UNCHANGED else np.corrcoef(moves, before)[0, 1] > 0.8
