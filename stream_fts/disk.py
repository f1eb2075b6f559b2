"""Files that appear whole or not at all."""

import errno
import glob
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from stream_fts import system
from stream_fts.errors import UsageError

_DESCRIPTORS = Path("/proc/self/fd")


def check_targets(targets: list[Path], inputs: list[Path]) -> None:
    """Refuse, before any work is done, what could not be written or would destroy something."""
    for number, target in enumerate(targets):
        if target.exists() and not target.is_file():
            raise UsageError(f"cannot write {target}: it is not a regular file")
        if not target.parent.is_dir():
            raise UsageError(f"cannot write {target}: the folder {target.parent} does not exist")
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise UsageError(f"{target} is an input of this run and will not be overwritten: choose another name")
        if target.resolve() in (other.resolve() for other in targets[:number]):
            raise UsageError(f"{target} is named for two different outputs")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A full disk's error names no file. Give it this one."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and not error.filename:
            error.filename = str(path)
        raise


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Where the system allows, the file has no name until it is whole, so that a kill leaves nothing behind."""
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    _remove_abandoned(target)
    try:
        unnamed = _unnamed_file(target.parent)
        with naming(path), unnamed or partial.open("wb") as file:
            with suppress(OSError):  # Not every file system has locks.
                system.lock(file)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if unnamed:
                # With a descriptor, Python calls linkat, which alone can follow this link.
                os.link(f"{_DESCRIPTORS}/{file.fileno()}", partial, src_dir_fd=file.fileno())
            system.rename(file, partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _unnamed_file(folder: Path) -> IO[bytes] | None:
    with suppress(OSError):
        if hasattr(os, "O_TMPFILE") and _DESCRIPTORS.is_dir():
            return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb")
    return None


def _remove_abandoned(target: Path) -> None:
    """The partial files of killed writers. One that is being written is locked."""
    for partial in target.parent.glob(f".{glob.escape(target.name)}.*.partial"):
        if partial.suffixes[-2][1:].isdecimal():
            with suppress(OSError):
                with partial.open("rb") as file:
                    system.lock(file)
                partial.unlink()


def write_whole(path: Path, parts: Iterable[bytes]) -> None:
    with atomic(path) as file:
        file.writelines(parts)
