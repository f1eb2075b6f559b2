"""Finding the models by name. Listing them imports none, so that `--help` stays instant.

A model's `kernel.py` defines these names. The functions are `@inner`, and `common/step.py` calls them for each tick.
`state` is a symbol's whole record, and `model` is `state.model`. A value is a change of price, or with `--on levels`
a price.

- `DEFAULTS`: its settings. With `intervals` it has fuzzy sets, and is
  repartitioned.
- `STATE`: the layout of its record, from `common.record.state_layout`. A new record is all zeros.
- `learn(model, value)`: update the rules with the transition from the present context to `value`.
- `push(model, value, flags)`: make `value` the latest of the context. It must change only `model.context`, which
  is all that is put back after looking ahead. `common/tape.py` defines the flags. With UNLEARNED, as across a session
  break or for a bad print, a change is 0 and `learn` is not called.
- `predict(model)`: return the next value. It must learn nothing, since it is not called for every tick of a
  repartition.
- `forecast(state)`: set the expected move and its probabilities. Most use `common.record.forecast_from_prediction`.
- `DAMPED`: False if later steps come from feeding the model its own predictions. With True they repeat the first, or
  fade from it if `forecast` calls `common.outlook.update_persistence`.
- `describe(state)`: plain Python. Return an `Explanation` of its sets, its rules and its last forecast.

These are optional, and plain Python:

- `propose(values, partitioner, intervals)`: knots for a window of values, or None. Fuzzy sets need it.
- `projection(values)`: a function from rows of knots to the nearest that the model allows.
- `restrictions(settings)`: for each setting that it limits further, the name, whether it holds, and what is allowed.
- `migrate_format_1(state, retrained)`: complete a state of format 1 from a new one that has replayed its history.

A setting that no other model has needs three more lines: its flag in `settings.ModelOptions`, its field in
`settings.Settings`, and if a kernel reads it, its field in `common.record.PARAMS`. The river class, in the folder's
`estimator.py`, is exported by naming it in `models/__init__.py`.
"""

from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

from stream_fts.errors import UsageError

Kernel: TypeAlias = Any
"""A model's `kernel` module."""

DEFAULT_MODEL = "fts"
FOLDERS = sorted(path.parent.name for path in Path(__file__).parent.glob("*/kernel.py"))
_SHOWN_FIRST = (DEFAULT_MODEL, "tvfrg", "atvf", "frg", "hedge", "tree", "ar", "last-price")
MODELS = tuple(dict.fromkeys([*_SHOWN_FIRST, *(folder.replace("_", "-") for folder in FOLDERS)]))


def kernel_of(name: str) -> Kernel:
    if name not in MODELS:
        raise UsageError(f"unknown model {name!r}: choose from {', '.join(MODELS)}")
    return import_module(f"stream_fts.models.{name.replace('-', '_')}.kernel")
