"""What a run starts from: its settings, the snapshots of a state file, and its kernels, compiled ahead.

numba compiles anew for an array that is read-only or strided, so callers always pass the kinds that loaders use.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from stream_fts.errors import DataError, UsageError
from stream_fts.fuzzy.partitioners import cluster
from stream_fts.jit import Loader, compiling_aside
from stream_fts.limits import MAX_SYMBOLS
from stream_fts.marks.families import Family
from stream_fts.marks.records import FAMILY_RULES, SAMPLE, STANDING
from stream_fts.marks.rules import replay_samples
from stream_fts.marks.settings import Marking
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.stage import Submit, finish
from stream_fts.models.common.state_store import check_file
from stream_fts.models.settings import ModelOptions, Settings
from stream_fts.options import MarkOptions, StateOptions
from stream_fts.pipeline.batch import NO_ROWS
from stream_fts.pipeline.edits import retuned
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.scorer import ERROR, SCORES, score_marks
from stream_fts.pipeline.threads import all_cores
from stream_fts.state import statefile
from stream_fts.state.snapshot import Snapshots
from stream_fts.ticks import Ticks
from stream_fts.times import SECOND

_TICKS = 80
"""Enough for a first repartition, and a first fit of a feature's sets."""


@dataclass(frozen=True)
class Start:
    """All that is needed to make an engine. `warm_start` and `origin` come from the file `source`."""

    settings: Settings
    max_symbols: int = MAX_SYMBOLS
    marking: Marking | None = None
    source: Path | None = None
    warm_start: Snapshots = field(default_factory=Snapshots)
    origin: statefile.Origin | None = None

    @classmethod
    def of(cls, model: ModelOptions, state: StateOptions, marked: MarkOptions, *, will_forecast: bool = True) -> Self:
        """A state file's settings are the defaults, and the options may not contradict them.

        Features and horizons come after the model, so a state goes on with others, which start afresh.
        """
        marking, given, path = Marking.of(marked), model.given(), state.load_state
        if path is None:
            (settings := Settings.of(**given)).warn_of_no_effect(given)
            return cls(check_file(settings), state.max_symbols, marking)
        try:
            chosen, snapshots, origin = statefile.decode(path.read_bytes())
            stored = Settings.stored(chosen) if chosen else None
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        settings = Settings.of(**stored.under(given) if stored else given)
        if stored and settings != stored == replace(settings, features=stored.features, ahead=stored.ahead):
            kinds = snapshots.symbols, snapshots.families
            snapshots = Snapshots(*({name: retuned(own, settings) for name, own in kind.items()} for kind in kinds))
        elif stored and settings != stored:
            way_out = (
                f"give {stored.model}.py as it was"
                if stored.source not in ("", settings.source)
                else "leave those options out"
            )
            raise UsageError(
                f"{path} was saved with other settings ({settings.differences(stored)}): "
                f"{way_out}, or start without --load-state"
            )
        return cls(
            check_file(settings) if will_forecast else settings, state.max_symbols, marking, path, snapshots, origin
        )

    def engine(self, submit: Submit | None = None, horizon: int = 1) -> Engine:
        return Engine(self.settings, self.max_symbols, submit, self.warm_start, self.marking, horizon)


def load_kernels(settings: Settings, marking: Marking | None = None, *others: Loader) -> None:
    """Load the kernels of the model, the marks and the `others`.

    On a first run two cores share the compiling. The marks' rounds take as long as all else together.
    """
    here, aside = ((_load_mark_helpers, *others), (load_rounds,)) if marking else ((), others)
    with compiling_aside(aside if all_cores() > 1 else ()):
        _load_model_kernels(settings)
        for load in here:
            load()
    for load in aside:
        load()


def _load_model_kernels(settings: Settings) -> None:
    engine = Engine(replace(settings, warmup=64, features=("price",) * bool(settings.features)), capacity=1)
    # A user's model need not take these ticks. Any true fault comes again with the real ones.
    with suppress(UsageError):
        engine.process(Ticks.from_rows([("A", n * SECOND, n * n % 97 + 100.0, 0.0) for n in range(_TICKS)]))
    engine.rolling(["A"])


def load_rounds() -> None:
    ticks, forecasts, standing = Ticks.from_rows([]), np.empty(0, FORECAST), np.empty(0, STANDING)
    finish(Family("*", Settings.of(), Marking(), capacity=1, submit=None).advance(ticks, forecasts, NO_ROWS, standing))


def _load_mark_helpers() -> None:
    """The kernels that fit a family's sets, and that score marks."""
    replay_samples(np.empty(0, FAMILY_RULES), np.empty(0, SAMPLE), 0, np.empty(0))
    cluster(np.arange(3.0), 2, fuzzy=True)
    scores, forecasts, standing, errors = (np.empty(0, own) for own in (SCORES, FORECAST, STANDING, ERROR))
    score_marks(scores, scores, NO_ROWS, np.empty(0), NO_ROWS, NO_ROWS, forecasts, standing, errors[:, None])
