"""The file of `--record`: our own messages, a line each, in the order in which they were forecast.

Lines with an `event` are notes: `recording` opens each run and has the version, `saved` says that a state with that
checksum held all before it, and `unread` keeps what was rejected. A daily recording is a file for each day, whose
opening notes also have the recording's `name` and the time at which that `day` began.
"""

import glob
import json
import mmap
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, time, tzinfo
from pathlib import Path
from typing import NamedTuple

from stream_fts.disk import naming
from stream_fts.errors import DataError, UsageError
from stream_fts.system import lock
from stream_fts.times import to_micros

FORMAT = 1
_OPENING = re.compile(rb'(?m)^(?:\xef\xbb\xbf)?\{"event": "recording", "format": (\d+),')


def is_recording(data: bytes) -> bool:
    """Whether a file begins as a recording. One with a run of a later version is refused."""
    if not _OPENING.match(data):
        return False
    if (version := max(map(int, _OPENING.findall(data)))) > FORMAT:
        raise DataError(f"it is a recording of format {version}, from a later release: upgrade stream-fts")
    return True


class Day(NamedTuple):
    """One file of a daily recording. These follow each other in the order of their `start`, whatever they hold."""

    recording: str
    start: int


def day_of(data: bytes) -> Day | None:
    if _OPENING.match(data):
        with suppress(ValueError, KeyError, TypeError):
            opening = json.loads(data[: data.find(b"\n")])
            return Day(f"{opening['feed']} {opening['name']}", to_micros(opening["day"], UTC))
    return None


def note(event: str, **fields: object) -> bytes:
    return json.dumps({"event": event, **fields}).encode()


def _saved_note(checksum: str) -> bytes:
    return note("saved", sha256=checksum)


class Recording:
    """It appends with no buffer of its own, so that a kill costs at most the line being written.

    With `daily`, it turns to a new file at that zone's midnight: feed.jsonl stands for feed-2025-01-06.jsonl and so on.
    """

    def __init__(self, path: Path, feed: str, daily: tzinfo | None = None) -> None:
        self._name, self._feed, self._zone = path, feed, daily
        self._date = self._today()
        if daily and (days := self._days()):  # A wall clock that was set back must not reopen an earlier day.
            self._date = max(self._date, date.fromisoformat(days[-1].name.removesuffix(path.suffix)[-10:]))
        self._open()

    def _today(self) -> date:
        return datetime.now(self._zone).date() if self._zone else date.min

    def _days(self) -> list[Path]:
        """The files of a daily recording, oldest first."""
        name = self._name
        pattern = f"{glob.escape(name.stem)}-{'[0-9]' * 4}-[01][0-9]-[0-3][0-9]{glob.escape(name.suffix)}"
        return sorted(name.parent.glob(pattern))

    def _open(self) -> None:
        path = self._name.with_stem(f"{self._name.stem}-{self._date}") if self._zone else self._name
        self._path, self._file = path, path.open("a+b", buffering=0)
        try:
            lock(self._file)
        except BlockingIOError:
            raise UsageError(f"another process is recording to {path}") from None
        with _mapped(path) as data:
            opening, is_cut_short = data[:100], data[-1:] not in (b"", b"\n")
        if opening and not is_recording(opening):
            raise UsageError(f"{path} is not a recording, and will not be added to: choose another name")
        midnight = self._zone and datetime.combine(self._date, time(), self._zone).isoformat()
        day = {"name": self._name.name, "day": midnight} if midnight else {}
        self.add([b""] * is_cut_short + [note("recording", format=FORMAT, feed=self._feed, **day)])

    def add(self, lines: list[bytes]) -> None:
        if lines and (today := self._today()) > self._date:
            self.close()
            self._date = today
            self._open()
        rest = memoryview(b"".join(line + b"\n" for line in lines))
        with naming(self._path):
            while rest:
                rest = rest[self._file.write(rest) :]

    def begin_save(self) -> Callable[[str], None]:
        """Note that a state holds all up to here. Return a function that makes that last, given the state's checksum.

        The checksum is known only when more lines have been added, so it is written over a blank one. Any thread may
        call the function.
        """
        self.add([blank := _saved_note("0" * 64)])
        path, offset = self._path, self._file.tell() - len(blank) - 1

        def finish(checksum: str) -> None:
            with naming(path), path.open("r+b", buffering=0) as file:
                file.seek(offset)
                file.write(_saved_note(checksum))
                os.fsync(file.fileno())

        return finish

    def after_save(self, checksum: str) -> Iterator[list[bytes]]:
        """The lines that follow the note of the state with this checksum, in batches, if there is such a note."""
        paths, line = self._days(), b"\n" + _saved_note(checksum) + b"\n"
        if self._name.is_file():  # The recording may have been made daily since, or no longer be.
            written = self._name.stat().st_mtime_ns
            paths.insert(sum(path.stat().st_mtime_ns < written for path in paths), self._name)
        for first in reversed(range(len(paths))):
            with _mapped(paths[first]) as data:
                start = data.rfind(line)
            if start >= 0:
                for path in paths[first:]:
                    yield from _lines(path, start + 1 if path == paths[first] else 0)
                return

    def sync(self) -> None:
        """Any thread may call it."""
        with naming(path := self._path), path.open("r+b") as file:
            os.fsync(file.fileno())

    def close(self) -> None:
        with naming(self._path), self._file:
            os.fsync(self._file.fileno())


@contextmanager
def _mapped(path: Path) -> Iterator[mmap.mmap | bytes]:
    if not path.stat().st_size:
        yield b""
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data


def _lines(path: Path, start: int) -> Iterator[list[bytes]]:
    with _mapped(path) as data:
        while start < len(data):
            end = data.find(b"\n", start + (1 << 20)) + 1 or len(data)
            yield [line for line in data[start:end].split(b"\n") if line.strip()]
            start = end
