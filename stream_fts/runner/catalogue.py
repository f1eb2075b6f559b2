"""Finding the methods by name. Listing them imports none, so that `--help` stays instant."""

import importlib
import pkgutil
from typing import Any, TypeAlias

from stream_fts import methods
from stream_fts.errors import UsageError

Method: TypeAlias = Any
"""A module as described in `stream_fts.methods`."""

_SHOWN_FIRST = ("fts", "tvfrg", "atvf", "frg", "hedge", "tree", "ar", "last-price")
_FOUND = [module.name.replace("_", "-") for module in pkgutil.iter_modules(methods.__path__)]
MODELS = tuple(dict.fromkeys([*_SHOWN_FIRST, *_FOUND]))


def method_of(name: str) -> Method:
    if name not in MODELS:
        raise UsageError(f"unknown model {name!r}: choose from {', '.join(MODELS)}")
    return importlib.import_module(f"{methods.__name__}.{name.replace('-', '_')}")
