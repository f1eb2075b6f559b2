"""The forecasting models. The classes here are river forecasters, and forecast as `--model` of their names does.

Each model is a folder, whose name `--model` takes, with - for _. `fts/` is the default, and `frg/` is a short example.
A folder holds `kernel.py`, the compiled model that every command runs, and `estimator.py`, its river class. They are
apart because importing river takes most of a second. `registry.py` lists what a kernel must define.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_fts.models.ar.estimator import AR
    from stream_fts.models.atvf.estimator import ATVF
    from stream_fts.models.frg.estimator import FRG
    from stream_fts.models.fts.estimator import FTS
    from stream_fts.models.hedge.estimator import HedgeAlgebra
    from stream_fts.models.last_price.estimator import LastPrice
    from stream_fts.models.tree.estimator import FLRTree
    from stream_fts.models.tvfrg.estimator import TVFRG

__all__ = ["AR", "ATVF", "FRG", "FTS", "TVFRG", "FLRTree", "HedgeAlgebra", "LastPrice"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Find a class when it is first used."""
        from stream_fts.models.registry import FOLDERS

        for folder in FOLDERS if name in __all__ else ():
            if found := getattr(import_module(f"{__name__}.{folder}.estimator"), name, None):
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
