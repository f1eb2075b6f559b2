"""A stage of forecasting: a record for each symbol, advanced by a kernel that now and then needs a job's result.

A job is background work, such as a repartition. Code that may have to wait for one is a generator that yields the job's
future. Its caller waits in its own way: a backtest blocks with `finish`, and the service awaits. So the code that
forecasts needs no event loop.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from concurrent.futures import Future
from typing import NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from stream_fts.jit import Floats, Ints, Layout, Records, clear, reserve

_T = TypeVar("_T")

Pending: TypeAlias = Future[Records | None]
Steps: TypeAlias = Generator[Pending, None, _T]
"""Work that yields each job that it must wait for, and then returns its result."""
NO_PATHS, NO_FEATURES, NO_QUOTES = np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 4))
STEP_DONE, JOB_STARTS, JOB_DUE = 0, 1, 2
"""How a step went: done; done, and a job starts; not done, because a job takes effect at this tick."""


Job: TypeAlias = Callable[[], Records | None]
"""It holds a copy of all that it needs, so it gives the same result in any thread and at any time."""


Submit: TypeAlias = Callable[[Job], Pending]


def run_now(job: Job) -> Pending:
    """The `Submit` of a caller that has no thread for jobs."""
    (done := Pending()).set_result(job())
    return done


def finish(steps: Steps[_T]) -> _T:
    """Run the work to its end, blocking on each job."""
    try:
        while True:
            next(steps).result()
    except StopIteration as end:
        return cast(_T, end.value)


class Columns(NamedTuple):
    """Ticks as kernels take them. `slots` has the slot of each row's symbol."""

    slots: Ints
    price: Floats
    ts: Ints
    volume: Floats
    quotes: Floats = NO_QUOTES
    features: Floats = NO_FEATURES
    """A column for each that the settings name."""


class Stage(ABC):
    """The records of up to `capacity` symbols, each in a numbered slot.

    With `submit`, jobs run in the background from the tick that starts them. Without, they run at once.
    """

    def __init__(self, record: Layout, capacity: int, submit: Submit | None) -> None:
        self.states, self._submit = reserve(record, capacity), submit or run_now
        self._pending: dict[int, Pending] = {}

    @abstractmethod
    def open(self, slot: int) -> None:
        """Apply the settings to a slot."""

    @abstractmethod
    def advance(self, columns: Columns, rows: Ints, out: Records, paths: Floats = NO_PATHS) -> Steps[None]:
        """Write or correct the FORECAST of these rows, and with `paths` as many steps ahead as that has columns."""

    @abstractmethod
    def _job(self, slot: int) -> Job:
        """The job that has started. The record must hold all that it needs until it takes effect."""

    @abstractmethod
    def _finish_job(self, slot: int, result: Records | None) -> None: ...

    def close(self, slot: int) -> None:
        clear(self.states, slot)
        self._pending.pop(slot, None)

    def _run(self, kernel: Callable[..., tuple[int, int]], slots: Ints, rows: Ints, *arrays: object) -> Steps[None]:
        """Advance each symbol's rows in order, yielding each unfinished job that the caller must wait for.

        `kernel(states, rows, start, *arrays)` runs until a job needs it to stop, and returns where to go on, and why.
        """
        while True:
            # A symbol that waits for its job steps aside, so that the others go on meanwhile.
            position, waiting, deferred = 0, [], []
            while position < len(rows):
                position, status = kernel(self.states, rows, position, *arrays)
                if status == JOB_STARTS:
                    self._start(int(slots[rows[position - 1]]))
                elif status == JOB_DUE and (job := self.come_due(slot := int(slots[rows[position]]))):
                    rest = rows[position:]
                    blocked = slots[rest] == slot
                    waiting.append(job)
                    deferred.append(rest[blocked])
                    rows, position = rest[~blocked], 0
            if not waiting:
                return
            yield from (job for job in reversed(waiting) if not job.done())
            rows = np.concatenate(deferred)

    def _start(self, slot: int) -> Pending:
        self._pending[slot] = self._submit(self._job(slot))
        return self._pending[slot]

    def come_due(self, slot: int) -> Pending | None:
        """Let a job take effect, or return it if it has yet to finish."""
        # A restored symbol has no job under way: its state holds enough to run it again.
        job = self._pending.get(slot) or self._start(slot)
        if not job.done():
            return job
        self._finish_job(slot, self._pending.pop(slot).result())
        return None
