"""The states of many symbols side by side, advanced by one kernel call a batch."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_fts.jit import Floats, Ints, Record, Records, clear, reserve
from stream_fts.models.common.jobs import Pending, Steps, Submit, finish
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.repartition import RepartitionJob, train
from stream_fts.models.common.schedule import HISTORY_LENGTH, MAX_WINDOW, MIN_WINDOW
from stream_fts.models.common.step import JOB_DUE, JOB_STARTS, entry_points, params_of
from stream_fts.models.settings import Settings
from stream_fts.state.snapshot import Snapshot

NO_PATHS, NO_QUOTES = np.empty((0, 0)), np.empty((0, 4))
JOB_OUTCOMES = ("initial", "adopted", "kept")
"""How a repartition can end: with the first sets, with new sets, or with those in force."""


class FinishedJob(NamedTuple):
    """How a slot's repartition ended. `outcome` is one of `JOB_OUTCOMES`, and applies from tick `seq`."""

    slot: int
    seq: int
    outcome: str


class Columns(NamedTuple):
    """Ticks as kernels take them. `slots` has the slot of each row's symbol."""

    slots: Ints
    price: Floats
    ts: Ints
    volume: Floats
    quotes: Floats = NO_QUOTES


class StateStore:
    """The records of up to `capacity` symbols, each in a numbered slot, and their repartitions.

    With `submit`, jobs run in the background from the tick that starts them. Without, when they are due.
    """

    def __init__(self, settings: Settings, capacity: int, submit: Submit | None = None) -> None:
        self.settings = settings
        self.compiled = entry_points(settings.model)
        self.states = reserve(self.compiled.kernel.STATE, capacity)
        self.finished: list[FinishedJob] = []
        self._submit = submit
        self._pending: dict[int, Pending] = {}
        self._params = params_of(settings)
        self._context = self.states.dtype["model"]["context"]

    def open(self, slot: int) -> None:
        """Begin a new symbol in an empty slot."""
        self.states["model"]["params"][slot] = self._params

    def restore(self, slot: int, snapshot: Snapshot) -> None:
        """Fill an empty slot."""
        snapshot.fill("state", self.states[slot : slot + 1])
        if snapshot.format == 1 and hasattr(self.compiled.kernel, "migrate_format_1"):
            self.compiled.kernel.migrate_format_1(self.states[slot], self._retrained(slot))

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
            self.repartition_now(slot)
        if has_sets and old.repartition_every != new.repartition_every:
            due = max(seq, int(schedule["effect_at"])) + MIN_WINDOW
            schedule["upcoming"] = due, min(due, MAX_WINDOW)

    def close(self, slot: int) -> None:
        clear(self.states, slot)
        self._pending.pop(slot, None)

    def advance(self, columns: Columns, rows: Ints, out: Records, paths: Floats = NO_PATHS) -> Steps[None]:
        """Forecast each symbol's rows in order, yielding each unfinished job that the caller must wait for.

        If given, each row of `paths` receives the forecasts of as many steps ahead as it has columns.
        """
        saved = np.empty(1, self._context)
        while True:
            # A symbol that waits for its job steps aside, so that the others go on meanwhile.
            position, waiting, deferred = 0, [], []
            while position < len(rows):
                position, status = self.compiled.advance(self.states, *columns, rows, position, out, saved, paths)
                if status == JOB_STARTS and self._submit:
                    self._start(int(columns.slots[rows[position - 1]]), self._submit)
                elif status == JOB_DUE and (job := self._come_due(slot := int(columns.slots[rows[position]]))):
                    rest = rows[position:]
                    blocked = columns.slots[rest] == slot
                    waiting.append(job)
                    deferred.append(rest[blocked])
                    rows, position = rest[~blocked], 0
            if not waiting:
                return
            yield from (job for job in reversed(waiting) if not job.done())
            rows = np.concatenate(deferred)

    def _start(self, slot: int, submit: Submit) -> Pending:
        self._pending[slot] = submit(self._job(slot))
        return self._pending[slot]

    def _come_due(self, slot: int) -> Pending | None:
        """Let a job take effect, or return it if it has yet to finish."""
        if not self._submit:
            self.repartition_now(slot)
            return None
        # A restored symbol has no job under way: its state holds enough to run it again.
        job = self._pending.get(slot) or self._start(slot, self._submit)
        if not job.done():
            return job
        self._finish_job(slot, self._pending.pop(slot).result())
        return None

    def repartition_now(self, slot: int) -> None:
        self._finish_job(slot, self._job(slot).run())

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
