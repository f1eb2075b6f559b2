"""The states of many symbols side by side, advanced by one kernel call a batch."""

from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_fts.jit import Floats, Ints, Record, Records
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.repartition import RepartitionJob, train
from stream_fts.models.common.schedule import HISTORY_LENGTH, MAX_WINDOW, MIN_WINDOW
from stream_fts.models.common.stage import NO_PATHS, Columns, Stage, Steps, Submit, finish
from stream_fts.models.common.step import entry_points, params_of
from stream_fts.models.model_file import explained
from stream_fts.models.settings import Settings
from stream_fts.state.snapshot import Snapshot

JOB_OUTCOMES = ("initial", "adopted", "kept")
"""How a repartition can end: with the first sets, with new sets, or with those in force."""


class FinishedJob(NamedTuple):
    """How a slot's repartition ended. `outcome` is one of `JOB_OUTCOMES`, and applies from tick `seq`."""

    slot: int
    seq: int
    outcome: str


class StateStore(Stage):
    """Each symbol's model, and its repartitions."""

    def __init__(self, settings: Settings, capacity: int, submit: Submit | None = None) -> None:
        self.settings = settings
        self.compiled = entry_points(settings.kernel)
        super().__init__(self.settings.kernel.STATE, capacity, submit)
        self._advance = partial(_advance_a_file, settings) if settings.source else self.compiled.advance
        self.finished: list[FinishedJob] = []
        self._params = params_of(settings)
        self._context = self.states.dtype["model"]["context"]
        self._no_context = np.empty(0, self._context)

    def open(self, slot: int) -> None:
        """Begin a new symbol in an empty slot."""
        self.states["model"]["params"][slot] = self._params

    def restore(self, slot: int, snapshot: Snapshot) -> None:
        """Fill an empty slot."""
        snapshot.fill("state", self.states[slot : slot + 1])
        if snapshot.format == 1 and hasattr(self.settings.kernel, "migrate_format_1"):
            self.settings.kernel.migrate_format_1(self.states[slot], self._retrained(slot))

    def _retrained(self, slot: int) -> Record:
        """The state of a new model that has forecast the symbol's remembered changes."""
        seq = int(self.states["tape"]["seq"][slot])
        changes, _ = self._window(slot, max(0, seq - HISTORY_LENGTH), seq)
        new, zeros = StateStore(self.settings, 1), np.zeros(len(changes), np.int64)
        new.open(0)
        columns = Columns(zeros, np.cumsum(changes), zeros, np.zeros(len(changes)))
        finish(new.advance(columns, np.arange(len(changes)), np.empty(len(changes), FORECAST)))
        return new.states[0]

    def retune(self, slot: int, old: Settings) -> None:
        """Bring a state made with other settings of the same model to these. Rules of another shape are rebuilt."""
        state, new = self.states[slot : slot + 1], self.settings
        has_sets, seq = self._knots(slot) is not None, int(state["tape"]["seq"][0])
        state["model"]["params"] = self._params
        schedule, shape = state["schedule"][0], attrgetter("order", "intervals", "partitioner", "tree", "groups")
        if has_sets and shape(old) != shape(new):
            schedule["running"], schedule["effect_at"] = (seq, min(seq, MAX_WINDOW)), seq + 1
            state["model"] = np.zeros(1, state.dtype["model"])
            self.open(slot)
            self.run_job_now(slot)
        if has_sets and old.repartition_every != new.repartition_every:
            due = max(seq, int(schedule["effect_at"])) + MIN_WINDOW
            schedule["upcoming"] = due, min(due, MAX_WINDOW)

    def advance(self, columns: Columns, rows: Ints, out: Records, paths: Floats = NO_PATHS) -> Steps[None]:
        saved = np.empty(1, self._context) if len(paths) else self._no_context
        return self._run(self._advance, columns.slots, rows, *columns[:5], out, saved, paths)

    def gave_no_number(self, slots: Ints) -> bool:
        """Whether a file's `predict` has ever returned what is not finite, for one of these."""
        return bool(self.settings.source and self.states["model"]["context"]["not_finite"][slots].any())

    def look_ahead(self, slot: int, horizon: int) -> Floats:
        path = np.empty(horizon)
        self.compiled.look_ahead(self.states[slot:], np.empty(1, self._context), path)
        return path

    def _window(self, slot: int, first: int, last: int) -> tuple[Floats, NDArray[np.uint8]]:
        """Copies of the values and flags of ticks `first + 1` to `last`."""
        history, indices = self.states["history"][slot], np.arange(first, last) % HISTORY_LENGTH
        return history["values"][indices], history["flags"][indices]

    def _knots(self, slot: int) -> Floats | None:
        partition = self.states["model"]["partition"][slot]
        return partition["knots"][: partition["size"] + 1].copy() if partition["size"] else None

    def _job(self, slot: int) -> RepartitionJob:
        at, window = self.states["schedule"]["running"][slot].item()
        return RepartitionJob(self.settings, at, *self._window(slot, at - window, at), self._knots(slot))

    def _finish_job(self, slot: int, knots: Floats | None) -> None:
        """End a job. New sets get their rules from the job's window and the ticks since."""
        schedule = self.states["schedule"][slot]
        (at, window), seq = schedule["running"].item(), int(schedule["effect_at"])
        schedule["effect_at"] = 0
        outcome = "kept"
        if knots is not None:
            outcome = "initial" if self._knots(slot) is None else "adopted"
            values, flags = self._window(slot, at - window, seq - 1)
            models, _ = train(self.settings, knots[None], values, flags, len(values))
            # As bytes, numpy copies it in one move and not field by field.
            self.states["model"][slot : slot + 1].view(np.uint8)[:] = models.view(np.uint8)
        self.finished.append(FinishedJob(slot, seq + int(self.states["tape"]["seq_offset"][slot]), outcome))


def _advance_a_file(settings: Settings, *arrays: Any) -> tuple[int, int]:
    file = settings.file()
    try:
        return entry_points(settings.kernel).advance(*arrays)
    except Exception as error:
        raise explained(file, error) from None


def check_file(settings: Settings) -> Settings:
    """Refuse now, and not at the first tick, a model's file that is missing or cannot be compiled."""
    if settings.source:
        store, rows, numbers = StateStore(settings, 1), np.empty(0, np.int64), np.empty(0)
        columns = Columns(rows, numbers, rows, numbers)
        _advance_a_file(
            settings, store.states, rows, 0, *columns[:5], np.empty(0, FORECAST), store._no_context, NO_PATHS
        )
    return settings
