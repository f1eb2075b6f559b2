"""river forecasters. Each gives the same forecasts as `stream-fts backtest --model` of its name."""

from stream_fts.models.baselines import AR, LastPrice
from stream_fts.models.fts import FTS
from stream_fts.models.published import ATVF, FRG, TVFRG, FLRTree, HedgeAlgebra

__all__ = ["AR", "ATVF", "FRG", "FTS", "TVFRG", "FLRTree", "HedgeAlgebra", "LastPrice"]
