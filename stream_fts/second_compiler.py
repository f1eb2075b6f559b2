"""A second process that compiles some kernels while this one compiles others.

numba compiles one function at a time in a process, and a first run is nearly all compiling. The two processes share
only numba's cache on disk. So if the second one fails, nothing is lost: its kernels are then compiled here.
"""

import gc
import os
import pkgutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeAlias

from stream_fts.jit import on_first_compile
from stream_fts.system import standard_input

Loader: TypeAlias = Callable[[], object]
"""A function at the top level of a module. It calls some kernels, and so compiles them or loads them from the cache."""


@contextmanager
def compiling_aside(loaders: Sequence[Loader]) -> Iterator[None]:
    """If the block has to compile anything, run these in a second process meanwhile, and wait for it at the end."""
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        command = [sys.executable, "-P", "-m", __name__, *(f"{load.__module__}:{load.__name__}" for load in loaders)]
        variables, quiet = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}, subprocess.DEVNULL
        with suppress(OSError):
            started.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, env=variables))

    # In a frozen application, `sys.executable` is that application.
    is_possible = bool(loaders and sys.executable) and not getattr(sys, "frozen", False)
    stop_watching = on_first_compile(start if is_possible else lambda: None)
    try:
        yield
        for process in started:
            process.wait()
    finally:
        stop_watching()
        for process in started:
            process.communicate()


def _end_with_parent(descriptor: int) -> None:
    """Standard input closes when the first process ends or gives up."""
    os.read(descriptor, 1)
    os._exit(0)


if __name__ == "__main__":
    gc.disable()  # The process is short, and collections are a tenth of its time.
    threading.Thread(target=_end_with_parent, args=[standard_input()], daemon=True).start()
    for name in sys.argv[1:]:
        pkgutil.resolve_name(name)()
    os._exit(0)
