"""The file of `--record`: our own messages, a line each, in the order in which they were forecast.

Lines with an `event` are notes: `recording` opens each run and has the version, `saved` says that a state with that
checksum held all before it, and `unread` keeps what was rejected.
"""

import fcntl
import json
import mmap
import os
import re
from collections.abc import Iterator
from pathlib import Path

from stream_fts.errors import DataError, UsageError

FORMAT = 1
_OPENING = re.compile(rb'(?m)^(?:\xef\xbb\xbf)?\{"event": "recording", "format": (\d+),')


def is_recording(data: bytes) -> bool:
    """Whether a file begins as a recording. One with a run of a later version is refused."""
    if not _OPENING.match(data):
        return False
    if (version := max(map(int, _OPENING.findall(data)))) > FORMAT:
        raise DataError(f"it is a recording of format {version}, from a later release: upgrade stream-fts")
    return True


def note(event: str, **fields: object) -> bytes:
    return json.dumps({"event": event, **fields}).encode()


class Recording:
    """It appends with no buffer of its own, so that a kill costs at most the line being written."""

    def __init__(self, path: Path, feed: str) -> None:
        self._file = path.open("a+b", buffering=0)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(f"another process is recording to {path}") from None
        size = os.fstat(number := self._file.fileno()).st_size
        if size and not is_recording(os.pread(number, 100, 0)):
            raise UsageError(f"{path} is not a recording, and will not be added to: choose another name")
        is_cut_short = size and os.pread(number, 1, size - 1) != b"\n"
        self.add([b""] * bool(is_cut_short) + [note("recording", format=FORMAT, feed=feed)])

    def add(self, lines: list[bytes]) -> None:
        rest = memoryview(b"".join(line + b"\n" for line in lines))
        while rest:
            rest = rest[self._file.write(rest) :]

    def after(self, line: bytes) -> Iterator[list[bytes]]:
        """The lines that follow the last one like this, in batches. If there is none like it, there are none."""
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            start = data.rfind(b"\n" + line + b"\n")
            while 0 <= start < len(data) - 1:
                end = data.find(b"\n", min(start + (1 << 20), len(data) - 1))
                yield data[start + 1 : end].split(b"\n")
                start = end

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self.sync()
        self._file.close()
