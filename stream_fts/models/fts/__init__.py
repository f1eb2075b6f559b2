"""The default model: fuzzy rules on price changes, combined with linear features by an online regression.

`kernel` has the rules, and `peaks` chooses their sets. `regression` turns them into the forecast.
"""

# Pickles of releases 0.1 and 0.2 look for the class here.
from stream_fts.models import __getattr__  # type: ignore[attr-defined]  # noqa: F401
