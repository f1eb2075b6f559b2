"""Frames that wait for their turn, in memory or on disk, so that a file is parsed once and memory stays flat."""

import os
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import IO

import polars as pl

IN_MEMORY = 700_000
"""Rows. The rest go to a temporary file that has no name."""
PLAIN_BYTES = 200 << 20
"""Past this size the file is compressed, from 36 bytes a tick to about 10."""


class SpillFile:
    """One thread may put while another takes."""

    def __init__(self, *, all_on_disk: bool = False) -> None:
        self._put = self._taken = 0
        self._in_memory = 0 if all_on_disk else IN_MEMORY
        self._file: IO[bytes] | None = None

    def put(self, frame: pl.DataFrame) -> Callable[[], pl.DataFrame] | None:
        """A function that gives the frame back, or None if there is no room on the disk either."""
        if self._put - self._taken + frame.height <= self._in_memory:
            self._put += frame.height
            return partial(self._take, frame)
        with suppress(OSError):
            if not self._file:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it is closed with this object)
                weakref.finalize(self, self._file.close)
            file, start = self._file, self._file.seek(0, 2)
            data = frame.write_ipc(None, compression="lz4" if start > PLAIN_BYTES else "uncompressed").getbuffer()
            if file.write(data) == (size := len(data)):
                return lambda: pl.read_ipc(os.pread(file.fileno(), size, start))
        return None

    def _take(self, frame: pl.DataFrame) -> pl.DataFrame:
        self._taken += frame.height
        return frame
