"""Files that appear whole or not at all."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

import polars as pl

from stream_fts.errors import UsageError

if TYPE_CHECKING:
    from stream_fts.engine.engine import Forecasts

SUFFIXES = (".csv", ".jsonl", ".parquet")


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


@contextmanager
def forecast_writer(path: Path, model: str) -> Iterator[Callable[["Forecasts"], None]]:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise UsageError(f"--output ends in one of {', '.join(SUFFIXES)}, not {path.name!r}")
    with atomic(path) as file, tempfile.TemporaryDirectory(prefix="stream-fts-") as scratch:
        parts: list[Path] = []

        def write(forecasts: "Forecasts") -> None:
            frame = _frame(forecasts, model, for_spreadsheets=suffix == ".csv")
            parts.append(Path(scratch, f"{len(parts)}.arrow"))
            if suffix == ".parquet":
                frame.write_ipc(parts[-1], compression="lz4")
            elif suffix == ".csv":
                frame.with_columns(ts=_ISO_TIME).write_csv(file, include_header=len(parts) == 1)
            else:
                frame.with_columns(ts=_ISO_TIME).write_ndjson(file)

        yield write
        if suffix == ".parquet":
            pl.scan_ipc(parts).sink_parquet(file)


_ISO_TIME = (
    pl.col("ts")
    .dt.replace_time_zone(None)
    .dt.to_string("%Y-%m-%dT%H:%M:%S%.6fZ")
    .str.replace(".000000", "", literal=True)
)


def _frame(forecasts: "Forecasts", model: str, *, for_spreadsheets: bool) -> pl.DataFrame:
    ticks, records = forecasts.ticks, forecasts.records
    names = pl.Series(ticks.names, dtype=pl.String)
    if for_spreadsheets:
        # A leading apostrophe keeps a formula from running. The reader takes it off again.
        names = names.str.replace(r"^(\s*[-=+@'])", "'${1}")
    floats = {
        name: pl.Series(records[name], nan_to_null=True) for name in ("forecast", "lower", "upper", "p_up", "p_down")
    }
    return pl.DataFrame(
        {
            "symbol": names.gather(ticks.codes),
            "seq": records["seq"],
            "ts": pl.Series(ticks.ts).cast(pl.Datetime("us", "UTC")),
            "price": ticks.price,
            **floats,
            "warm": records["warm"],
        }
    ).with_columns(model=pl.lit(model))
