"""Streaming fuzzy time series forecasts for market ticks.

The public Python API is the names here, `stream_fts.models`, `stream_fts.messages` and `stream_fts.errors`.
Every other module is internal. A name is loaded when it is first used, so that importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_fts.api.backtest import Backtest, run_backtest
    from stream_fts.api.fit import Fit, fit_series
    from stream_fts.api.stream import Stream
    from stream_fts.api.subscribe import subscribe
    from stream_fts.api.ticks import read_ticks, simulate_ticks

__version__ = "0.4.0"
__all__ = ["Backtest", "Fit", "Stream", "fit_series", "read_ticks", "run_backtest", "simulate_ticks", "subscribe"]
_MODULES = {
    "Backtest": "backtest",
    "Fit": "fit",
    "Stream": "stream",
    "fit_series": "fit",
    "read_ticks": "ticks",
    "run_backtest": "backtest",
    "simulate_ticks": "ticks",
    "subscribe": "subscribe",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"stream_fts.api.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
