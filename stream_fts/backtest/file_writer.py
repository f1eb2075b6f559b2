"""Writing frames to a CSV, JSON Lines or Parquet file, which appears whole or not at all."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from stream_fts.disk import atomic, naming
from stream_fts.errors import UsageError

SUFFIXES = (".csv", ".jsonl", ".parquet")


@contextmanager
def frame_writer(path: Path, flag: str) -> Iterator[Callable[[pl.DataFrame], None]]:
    """A function that adds rows to the file, in the format that its name asks for."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise UsageError(f"{flag} ends in one of {', '.join(SUFFIXES)}, not {path.name!r}")
    with atomic(path) as file, tempfile.TemporaryDirectory(prefix="stream-fts-", ignore_cleanup_errors=True) as scratch:
        parts: list[Path] = []

        @naming(path)
        def write(frame: pl.DataFrame) -> None:
            parts.append(Path(scratch, f"{len(parts)}.arrow"))
            if suffix == ".parquet":
                frame.write_ipc(parts[-1], compression="lz4")
            elif suffix == ".csv":
                frame.with_columns(_NO_FORMULA, ts=_ISO_TIME).write_csv(file, include_header=len(parts) == 1)
            else:
                frame.with_columns(ts=_ISO_TIME).write_ndjson(file)

        yield write
        if suffix == ".parquet":
            pl.scan_ipc(parts).sink_parquet(file)


# A leading apostrophe keeps a formula from running. The reader takes it off again.
_NO_FORMULA = pl.col("symbol").str.replace(r"^(\s*[-=+@'])", "'${1}")


_ISO_TIME = (
    pl.col("ts")
    .dt.replace_time_zone(None)
    .dt.to_string("%Y-%m-%dT%H:%M:%S%.6fZ")
    .str.replace(".000000", "", literal=True)
)
