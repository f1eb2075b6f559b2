"""What a release stored opens whole. The fixtures were written by that release, and are never made again."""

import json
import pickle

import pytest

from stream_fts import models
from stream_fts.engine import statefile
from stream_fts.engine.engine import Engine
from tests.support import FIXTURES, series

FORMAT_1 = FIXTURES / "format-1"
NEXT = json.loads((FORMAT_1 / "next.json").read_text())
PICKLED = json.loads((FORMAT_1 / "pickles.json").read_text())
RELEASED = sorted(path.stem for path in FORMAT_1.glob("*.state"))


@pytest.mark.parametrize("model", RELEASED)
def test_a_state_of_format_1_opens_whole_and_goes_on_as_it_did(model):
    """Each was saved with a repartition under way."""
    settings, snapshots = statefile.decode((FORMAT_1 / f"{model}.state").read_bytes())
    own = Engine(settings, 1)
    assert own.restore(snapshots["X"]) == "X"
    records = own.process(series(NEXT["prices"], NEXT["seconds"])).records
    assert records[::10][["seq", "forecast", "upper", "p_up"]].tolist() == list(map(tuple, NEXT[model]["forecasts"]))
    assert own.rolling(["X"])[0].rmse == NEXT[model]["rmse"]


@pytest.mark.parametrize("name", PICKLED)
def test_a_pickle_of_format_1_opens_whole_and_goes_on_as_it_did(name):
    model, expected = pickle.loads((FORMAT_1 / f"{name}.pickle").read_bytes()), PICKLED[name]
    assert (type(model), model._get_params()) == (getattr(models, name), expected["params"])
    assert model.forecast(1) == expected["forecast"]
    assert model.forecast_many(NEXT["prices"])[::10].tolist() == expected["next"]
