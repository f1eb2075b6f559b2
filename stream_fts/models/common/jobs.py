"""Background jobs: the repartitions of symbols, and the fits of a family's sets.

Code that may have to wait for a job is a generator that yields the job's future. Its caller waits in its own way:
a backtest blocks with `finish`, and the service awaits. So the code that forecasts needs no event loop.
"""

from collections.abc import Callable, Generator
from concurrent.futures import Future
from typing import Protocol, TypeAlias, TypeVar

from stream_fts.jit import Records

_T = TypeVar("_T")

Pending: TypeAlias = Future[Records | None]
Steps: TypeAlias = Generator[Pending, None, _T]
"""Work that yields each job that it must wait for, and then returns its result."""


class Job(Protocol):
    """It holds a copy of all that it needs, so it gives the same result in any thread and at any time."""

    def run(self) -> Records | None: ...


Submit: TypeAlias = Callable[[Job], Pending]


def finish(steps: Steps[_T]) -> _T:
    """Run the work to its end, blocking on each job."""
    try:
        while True:
            next(steps).result()
    except StopIteration as end:
        result: _T = end.value
        return result
