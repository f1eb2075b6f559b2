"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from stream_fts.errors import UsageError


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
def atomic(path: Path) -> Iterator[IO[bytes]]:
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
