"""Finding the models by name. Listing them imports none, so that `--help` stays instant.

A model with no fuzzy sets is best written as a user's is, with `update` and `predict`, from which `model_file.py` makes
a kernel. A kernel is a module with the names below. Its functions are `@inner`, and `common/step.py` calls them for
each tick. `state` is a symbol's whole record, and `model` is `state.model`. A value is a change of price, or with
`--on levels` a price.

- `DEFAULTS`: its settings among those of `ModelOptions`. With `intervals` it has fuzzy sets, and is repartitioned.
- `STATE`: the layout of its record, from `common.record.state_layout`. A new record is all zeros.
- `learn(model, value)`: update the rules with the transition from the present context to `value`.
- `push(model, value, flags)`: make `value` the latest of the context. It must change only `model.context`, which
  is all that is put back after looking ahead. `common/tape.py` defines the flags. With UNLEARNED, as across a session
  break or for a bad print, a change is 0 and `learn` is not called.
- `predict(model)`: return the next value. It must learn nothing, since it is not called for every tick of a
  repartition.
- `describe(state)`: plain Python. Return an `Explanation` of its sets, its rules and its last forecast.

These are optional, and all but the first are plain Python:

- `forecast(state)`: set the expected move and its probabilities, in place of `common.record.forecast_from_prediction`.
- `DAMPED`: True if later steps repeat the first, or fade from it where `forecast` calls `update_persistence`. Otherwise
  they come from feeding the model its own predictions.

- `observer()`: an `@inner` function `observe(state, gap, volume, quote)`, which sees all of a trade before `learn`.
- `propose(values, partitioner, intervals)`: knots for a window of values, or None. Fuzzy sets need it.
- `projection(values)`: a function from rows of knots to the nearest that the model allows.
- `restrictions(settings)`: for each setting that it limits further, the name, whether it holds, and what is allowed.
- `migrate_format_1(state, retrained)`: complete a state of format 1 from a new one that has replayed its history.
"""

from importlib import import_module
from typing import Any, TypeAlias

from stream_fts.errors import UsageError

Kernel: TypeAlias = Any
"""A module with the names above."""

DEFAULT_MODEL = "fts"
MODELS = (DEFAULT_MODEL, "tvfrg", "atvf", "frg", "hedge", "tree", "ar", "last-price")
RIVER_MODELS = ("snarimax", "holt-winters")
"""Those that a backtest can only be compared with."""


def kernel_of(name: str) -> Kernel:
    if name not in MODELS:
        raise UsageError(f"unknown model {name!r}: choose from {', '.join(MODELS)}, or name a file that ends in .py")
    module = import_module(f"stream_fts.models.{'fts.kernel' if name == 'fts' else name.replace('-', '_')}")
    return import_module("stream_fts.models.model_file").kernel_from(module) if hasattr(module, "update") else module
