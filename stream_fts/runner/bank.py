"""The states of many symbols side by side, advanced by one kernel call a batch."""

import mmap
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from operator import attrgetter
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream_fts.core.schedule import HISTORY_LENGTH, MAX_WINDOW, MIN_WINDOW
from stream_fts.core.state import FORECAST
from stream_fts.jit import Floats, Ints, Layout, Record, Records
from stream_fts.runner.driver import JOB_DUE, JOB_STARTS, kernels_of, params_of
from stream_fts.runner.repartition import Job, train
from stream_fts.runner.settings import Settings
from stream_fts.runner.snapshot import Snapshot

Pending: TypeAlias = Future[Floats | None]


class Work(Protocol):
    """A repartition, or a fit of a family's sets."""

    def run(self) -> Floats | None: ...


Submit: TypeAlias = Callable[[Work], Pending]
NO_PATHS, NO_QUOTES = np.empty((0, 0)), np.empty((0, 4))
OUTCOMES = ("initial", "adopted", "kept")


class FinishedJob(NamedTuple):
    """How a slot's repartition ended. `outcome` is one of `OUTCOMES`, and applies from tick `seq`."""

    slot: int
    seq: int
    outcome: str


class Columns(NamedTuple):
    """Ticks as kernels take them: each row names its slot."""

    slots: Ints
    price: Floats
    ts: Ints
    volume: Floats
    quotes: Floats = NO_QUOTES


def reserve(record: Layout, count: int) -> Records:
    """Zeroed records that take memory only as their pages are written, so that they never have to move."""
    return np.frombuffer(mmap.mmap(-1, record.itemsize * count, access=mmap.ACCESS_COPY), record)


class Bank:
    """The records of up to `capacity` symbols, each in a numbered slot, and their repartitions.

    With `submit`, jobs run in the background from the tick that starts them. Without, when they are due.
    """

    def __init__(self, settings: Settings, capacity: int, submit: Submit | None = None) -> None:
        self.settings = settings
        self.kernels = kernels_of(settings.model)
        self.states = reserve(self.kernels.method.STATE, capacity)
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
        if snapshot.format == 1 and hasattr(self.kernels.method, "adopt_record"):
            self.kernels.method.adopt_record(self.states[slot], self._rehearse(slot))

    def _rehearse(self, slot: int) -> Record:
        """The state of a new model that has forecast the symbol's remembered changes."""
        seq = int(self.states["tape"]["seq"][slot])
        changes, _ = self._window(slot, max(0, seq - HISTORY_LENGTH), seq)
        understudy, zeros = Bank(self.settings, 1), np.zeros(len(changes), np.int64)
        understudy.open(0)
        columns = Columns(zeros, np.cumsum(changes), zeros, np.zeros(len(changes)))
        understudy.advance_now(columns, np.arange(len(changes)), np.empty(len(changes), FORECAST))
        return understudy.states[0]

    def retune(self, slot: int, old: Settings) -> None:
        """Bring a state made with other settings of the same model to these. Rules of another shape are rebuilt."""
        state, ours = self.states[slot : slot + 1], self.settings
        has_sets, seq = self._knots(slot) is not None, int(state["tape"]["seq"][0])
        state["model"]["params"] = self._params
        schedule, shape = state["schedule"][0], attrgetter("order", "intervals", "partitioner", "tree", "groups")
        if has_sets and shape(old) != shape(ours):
            schedule["running"], schedule["effect_at"] = (seq, min(seq, MAX_WINDOW)), seq + 1
            state["model"] = np.zeros(1, state.dtype["model"])
            self.open(slot)
            self.repartition_now(slot)
        if has_sets and old.repartition_every != ours.repartition_every:
            due = max(seq, int(schedule["effect_at"])) + MIN_WINDOW
            schedule["upcoming"] = due, min(due, MAX_WINDOW)

    def close(self, slot: int) -> None:
        self.states[slot : slot + 1].view(np.uint8)[:] = 0
        self._pending.pop(slot, None)

    def advance(self, columns: Columns, rows: Ints, out: Records, paths: Floats = NO_PATHS) -> Iterator[Pending]:
        """Forecast each symbol's rows in order, yielding each unfinished job that the caller must wait for.

        If given, each row of `paths` receives the forecasts of as many steps ahead as it has columns.
        """
        saved = np.empty(1, self._context)
        while True:
            # A symbol that waits for its job steps aside, so that the others go on meanwhile.
            position, waiting, deferred = 0, [], []
            while position < len(rows):
                position, status = self.kernels.advance(self.states, *columns, rows, position, out, saved, paths)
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
        self._settle(slot, self._pending.pop(slot).result())
        return None

    def advance_now(self, columns: Columns, rows: Ints, out: Records, paths: Floats = NO_PATHS) -> None:
        for pending in self.advance(columns, rows, out, paths):
            pending.result()

    def repartition_now(self, slot: int) -> None:
        self._settle(slot, self._job(slot).run())

    def look_ahead(self, slot: int, horizon: int) -> Floats:
        path = np.empty(horizon)
        self.kernels.look_ahead(self.states[slot:], np.empty(1, self._context), path)
        return path

    def _window(self, slot: int, first: int, last: int) -> tuple[Floats, NDArray[np.uint8]]:
        """Copies of the values and flags of ticks `first + 1` to `last`."""
        history, places = self.states["history"][slot], np.arange(first, last) % HISTORY_LENGTH
        return history["values"][places], history["flags"][places]

    def _knots(self, slot: int) -> Floats | None:
        partition = self.states["model"]["partition"][slot]
        return partition["knots"][: partition["size"] + 1].copy() if partition["size"] else None

    def _job(self, slot: int) -> Job:
        at, window = self.states["schedule"]["running"][slot].item()
        return Job(self.settings, at, *self._window(slot, at - window, at), self._knots(slot))

    def _settle(self, slot: int, knots: Floats | None) -> None:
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
        self.finished.append(FinishedJob(slot, seq + int(self.states["tape"]["earlier"][slot]), outcome))
