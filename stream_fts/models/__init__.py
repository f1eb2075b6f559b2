"""The forecasting models. The classes here are river forecasters, and forecast as `--model` of their names does.

`common/step.py` says what a model is made of. `fts/` is the default, `frg.py` is a short example, and `model_file.py`
makes one from a user's file. The river classes are apart from their kernels, because importing river is slow.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_fts.models.estimators import AR, ATVF, FRG, FTS, TVFRG, FLRTree, HedgeAlgebra, LastPrice

__all__ = ["AR", "ATVF", "FRG", "FTS", "TVFRG", "FLRTree", "HedgeAlgebra", "LastPrice"]

# Pickles of earlier releases look for the classes in modules that are gone.
_ESTIMATORS = (f"{model}.estimator" for model in ("ar", "atvf", "frg", "fts", "hedge", "last_price", "tree", "tvfrg"))
sys.modules |= {f"{__name__}.{name}": sys.modules[__name__] for name in ("baselines", "published", *_ESTIMATORS)}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Find a class when it is first used."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.estimators"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
