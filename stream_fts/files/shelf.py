"""Frames that are put aside until their turn, so that a file is parsed once and memory stays flat."""

import os
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import IO

import polars as pl

IN_MEMORY = 700_000
"""Rows. The rest go to a temporary file that has no name, at about 10 bytes a tick."""


class Shelf:
    def __init__(self) -> None:
        self._rows = 0
        self._file: IO[bytes] | None = None

    def put(self, frame: pl.DataFrame) -> Callable[[], pl.DataFrame] | None:
        """A function that gives the frame back, or None if there is no room on the disk either."""
        self._rows += frame.height
        if self._rows <= IN_MEMORY:
            return lambda: frame
        with suppress(OSError):
            if not self._file:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it is closed with the shelf)
                weakref.finalize(self, self._file.close)
            file, data = self._file, frame.write_ipc(None, compression="lz4").getbuffer()
            start, size = file.seek(0, 2), len(data)
            if file.write(data) == size:
                return lambda: pl.read_ipc(os.pread(file.fileno(), size, start))
        return None
