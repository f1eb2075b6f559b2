"""The states of many symbols side by side, advanced by one kernel call a batch, and their repartitions."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from stream_fts.fuzzy.search import HELD_OUT_SHARE, INERTIA, SetSearch, Swarm
from stream_fts.jit import Bytes, Floats, Ints, Record, Records
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.schedule import HISTORY_LENGTH, MAX_WINDOW
from stream_fts.models.common.stage import NO_PATHS, Columns, Job, Stage, Steps, Submit, finish
from stream_fts.models.common.step import entry_points, params_of
from stream_fts.models.common.tape import UNLEARNED
from stream_fts.models.model_file import explained
from stream_fts.models.settings import MIN_WINDOW, Settings
from stream_fts.state.snapshot import Snapshot

PARTICLES, MOVES = 4, 3
"""Larger swarms do no better on real days."""
SPEED_SHARE = 4
"""A knot moves by at most a quarter of the universe."""
PROJECTION_TOLERANCE = 1e-4
"""Sets that the projection would move by more than this share are off the price grid, and are always replaced."""
JOB_OUTCOMES = ("initial", "adopted", "kept")
"""How a repartition can end: with the first sets, with new sets, or with those in force."""


class RepartitionJob(SetSearch):
    """It holds a copy of all that it depends on, so that it gives the same knots anywhere and at any time."""

    def __init__(self, settings: Settings, seq: int, values: Floats, flags: Bytes, current: Floats | None) -> None:
        self.settings, self.seq, self.values, self.flags, self.current = settings, seq, values, flags, current
        self.count, self.training = len(values), len(values) - (current is not None) * (len(values) // HELD_OUT_SHARE)
        self._learned = values[: self.training][flags[: self.training] & UNLEARNED == 0]
        self._known: dict[tuple[bytes, int], float] = {}

    def run(self) -> Floats | None:
        """The knots to adopt, or None to keep those in force."""
        kernel = self.settings.kernel
        self._project: Callable[[Floats], Floats] = (
            kernel.projection(self._learned) if hasattr(kernel, "projection") else np.asarray
        )
        return None if (sets := self.best()) is None else self._project(sets).ravel()

    def propose(self) -> Floats | None:
        knots = self.settings.kernel.propose(self._learned, self.settings.partitioner, self.settings.intervals)
        return None if knots is None else knots[None]

    def swarm(self, knots: Floats, factor: int) -> tuple[Swarm, list[int]] | None:
        if not (self.settings.pso and self.training >= self.settings.least_ticks_for_pso and len(knots) > 2):
            return None
        return Swarm(PARTICLES, MOVES, (knots[-1] - knots[0]) / SPEED_SHARE, INERTIA), [self.settings.seed, self.seq]

    def errors(self, candidates: Floats, end: int, scored_from: int) -> Floats:
        """On a price grid most candidates recur, and are trained only once."""
        rows = self._project(candidates[:, 0])
        keys = [(knots.tobytes(), scored_from) for knots in rows]
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            found = train(self.settings, rows[list(new.values())], self.values[:end], self.flags[:end], scored_from)[1]
            self._known.update(zip(new, found.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])

    def error_in_force(self) -> float | None:
        """They too learn their rules from the window. With its longer memory the old model would win on poor sets."""
        if (current := self.current) is None or (
            abs(self._project(current[None])[0] - current) > PROJECTION_TOLERANCE * abs(current)
        ).any():
            return None
        return float(train(self.settings, current[None], self.values, self.flags, self.training)[1][0])


class StateStore(Stage):
    """Each symbol's model, and its repartitions."""

    def __init__(self, settings: Settings, capacity: int, submit: Submit | None = None) -> None:
        self.settings = settings
        self.compiled = entry_points(settings.kernel)
        super().__init__(self.settings.kernel.STATE, capacity, submit)
        self._advance = partial(_advance_a_file, settings) if settings.source else self.compiled.advance
        self.finished: list[tuple[int, int, str]] = []
        """Of each repartition that has ended: the slot, the first tick that it applies to, and its outcome."""
        self._context = self.states.dtype["model"]["context"]
        self._no_context = np.empty(0, self._context)

    def open(self, slot: int) -> None:
        """Begin a new symbol in an empty slot."""
        self.states["model"]["params"][slot] = params_of(self.settings)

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
        state["model"]["params"] = params_of(self.settings)
        schedule, shape = state["schedule"][0], attrgetter("order", "intervals", "partitioner", "tree", "groups")
        if has_sets and shape(old) != shape(new):
            schedule["running"], schedule["effect_at"] = (seq, min(seq, MAX_WINDOW)), seq + 1
            state["model"] = np.zeros(1, state.dtype["model"])
            self.open(slot)
            self.come_due(slot)
        if has_sets and old.repartition_every != new.repartition_every:
            due = max(seq, int(schedule["effect_at"])) + MIN_WINDOW
            schedule["upcoming"] = due, min(due, MAX_WINDOW)

    def advance(self, columns: Columns, rows: Ints, out: Records, paths: Floats = NO_PATHS) -> Steps[None]:
        saved = np.empty(1, self._context) if len(paths) else self._no_context
        return self._run(self._advance, columns.slots, rows, *columns[:5], out, saved, paths)

    def gave_no_number(self, slots: Ints) -> bool:
        """Whether a file's `predict` has ever returned what is not finite, for one of these."""
        return bool(self.states["model"]["context"]["not_finite"][slots].any())

    def look_ahead(self, slot: int, horizon: int) -> Floats:
        path = np.empty(horizon)
        self.compiled.look_ahead(self.states[slot:], np.empty(1, self._context), path)
        return path

    def _window(self, slot: int, first: int, last: int) -> tuple[Floats, Bytes]:
        """Copies of the values and flags of ticks `first + 1` to `last`."""
        history, indices = self.states["history"][slot], np.arange(first, last) % HISTORY_LENGTH
        return history["values"][indices], history["flags"][indices]

    def _knots(self, slot: int) -> Floats | None:
        partition = self.states["model"]["partition"][slot]
        return partition["knots"][: partition["size"] + 1].copy() if partition["size"] else None

    def _job(self, slot: int) -> Job:
        at, window = self.states["schedule"]["running"][slot].item()
        return RepartitionJob(self.settings, at, *self._window(slot, at - window, at), self._knots(slot)).run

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
        self.finished.append((slot, seq + int(self.states["tape"]["seq_offset"][slot]), outcome))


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


def blank_models(settings: Settings, candidates: Floats) -> Records:
    """A model without rules for each row of knots."""
    record = settings.kernel.STATE["model"]
    models = np.frombuffer(bytearray(len(candidates) * record.itemsize), record)  # np.zeros would visit every field.
    models["params"] = params_of(settings)
    models["partition"]["size"] = candidates.shape[1] - 1
    models["partition"]["knots"][:, : candidates.shape[1]] = candidates
    return models


def train(
    settings: Settings, candidates: Floats, values: Floats, flags: Bytes, scored_from: int
) -> tuple[Records, Floats]:
    """A model for each row of knots, taught the values in order, and its error from `scored_from` on."""
    models, errors = blank_models(settings, candidates), np.empty(len(candidates))
    entry_points(settings.kernel).replay(models, values, flags, scored_from, errors)
    return models, errors
