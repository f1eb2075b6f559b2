"""The default model: fuzzy rules on price changes, combined with linear features by an online regression.

`kernel` has the rules, and `peaks` chooses their sets. `features` and `regression` turn them into the forecast.
"""

from stream_fts import models


def __getattr__(name: str) -> object:
    """Pickles of releases 0.1 and 0.2 look for the class here."""
    if name != "FTS":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return models.FTS
