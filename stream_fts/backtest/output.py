"""The file of `--output`."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from stream_fts.disk import atomic
from stream_fts.errors import UsageError

if TYPE_CHECKING:
    from stream_fts.engine.batch import Forecasts

SUFFIXES = (".csv", ".jsonl", ".parquet")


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
