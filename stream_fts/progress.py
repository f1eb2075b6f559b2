"""How long work tells what it is doing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """It tells nobody. The command line's subclass writes to the terminal."""

    def say(self, text: str) -> None:
        """Take one line about the work, such as how a file was read."""

    @contextmanager
    def counting(self, what: str, total: int) -> Iterator[Callable[[int], None]]:
        """Give the block a function that it calls with each count of units done."""
        yield lambda count: None

    def watch_compiler(self) -> None:
        """Be told that kernels are about to be loaded, and may have to be compiled."""


SILENT = Progress()
