"""What the exported functions share."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TypeAlias

from stream_fts.disk import check_targets, write_whole
from stream_fts.errors import DataError, UsageError, in_words
from stream_fts.options import Option
from stream_fts.progress import in_keywords

PathLike: TypeAlias = str | os.PathLike[str]
_IMPORTED_IN = os.getpid()
_PATIENCE_SECONDS = 2.0


@contextmanager
def python_errors() -> Iterator[None]:
    """Errors name keywords and not flags. A file or a broker that cannot be reached is bad data."""
    try:
        yield
    except OSError as error:
        raise DataError(in_words(error)) from error
    except (DataError, UsageError) as error:
        error.__dict__.setdefault("_with_flags", str(error))
        error.args = (in_keywords(str(error)),)
        raise


def refuse_a_stuck_fork() -> None:
    """A fork copies polars without its threads. If the parent had started them, polars waits for them for ever."""
    is_forked = multiprocessing.parent_process() and multiprocessing.get_start_method(allow_none=True) == "fork"
    if (is_forked or os.getpid() != _IMPORTED_IN) and not _polars_answers(os.getpid()):
        raise UsageError(
            "this process was forked from one that had used polars, which hangs here: start the workers with "
            'spawn, as in multiprocessing.get_context("spawn").Pool(), or with joblib\'s default backend'
        )


@cache
def _polars_answers(process: int) -> bool:
    import polars as pl

    def use_its_threads() -> None:
        frame = pl.DataFrame({"a": [1, 2], "b": [3, 4]})
        frame.sort("a", "b")
        frame.lazy().group_by("a").len().collect(engine="streaming")

    (thread := threading.Thread(target=use_its_threads, daemon=True)).start()
    thread.join(_PATIENCE_SECONDS)
    return not thread.is_alive()


@python_errors()
def write_file(path: PathLike, contents: Callable[[], Iterable[bytes]], inputs: list[Path]) -> None:
    """A path that cannot be written, or is one of the `inputs`, is refused before the contents are made."""
    check_targets([target := Option("").check("path", path, Path)], inputs)
    write_whole(target, contents())
