"""Every symbol of one continuous run, scored from the output files alone."""

import subprocess
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.common import STREAM_FTS

CLOSED_MINUTES, LEAST_TRADES, BUSY_TRADES = 30, 100, 20_000


def outputs(files: list[Path], *options: str) -> pl.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        forecasts = Path(folder, "forecasts.parquet")
        command = [*STREAM_FTS, "backtest", *map(str, files), "--output", str(forecasts), *options]
        subprocess.run(command, check=True, capture_output=True)
        return pl.read_parquet(forecasts)


def steps(forecasts: pl.DataFrame) -> pl.DataFrame:
    """Each trade with what was said at the one before, unless the whole market closed in between."""
    closed = pl.col("ts").diff() > pl.duration(minutes=CLOSED_MINUTES)
    said = forecasts.sort("ts", maintain_order=True).with_columns(session=closed.fill_null(False).cum_sum())
    came = said.select("symbol", "session", seq=pl.col("seq") - 1, at="ts", trade="price")
    return said.join(came, on=["symbol", "session", "seq"])


def by_symbol(scored: pl.DataFrame, said: str = "forecast") -> pl.DataFrame:
    """Skill in percent. A front month is its product's busiest."""
    error, move = ((pl.col("trade") - pl.col(name)).pow(2).sum() for name in (said, "price"))
    table = scored.group_by("symbol").agg(trades=pl.len(), skill=100 - 100 * (error / move).sqrt())
    table = table.filter(pl.col("trades") >= LEAST_TRADES, pl.col("skill").is_finite())
    product = pl.col("symbol").str.replace(r"20[0-9]{4}.*", "")
    return table.with_columns(front=pl.col("trades") == pl.col("trades").max().over(product))


def figures(table: pl.DataFrame) -> dict[str, float]:
    skill = pl.col("skill")
    return table.select(
        symbols=pl.len(),
        mean=skill.mean(),
        p5=skill.quantile(0.05, "linear"),
        below_zero=(skill < 0).sum(),
        busy=skill.filter(pl.col("trades") >= BUSY_TRADES).mean(),
        front=skill.filter(pl.col("front")).mean(),
        other=skill.filter(~pl.col("front")).mean(),
    ).row(0, named=True)


def runs(folder: Path) -> dict[str, list[Path]]:
    patterns = {
        "ten days": "weeks/*",
        "four days": "taifex/Daily_2024_12_*",
        "2019": "taifex/Daily_2019_*",
        "2021": "taifex/Daily_2021_*",
        "quotes": "quotes/*",
    }
    return {name: sorted(folder.glob(pattern)) for name, pattern in patterns.items()}


def show(name: str, found: dict[str, float]) -> None:
    print(
        f"  {name}: " + ", ".join(f"{key} {value:.2f}" for key, value in found.items() if value is not None), flush=True
    )


def report_forecasts(folder: Path) -> None:
    for name, files in runs(folder).items():
        for model in ("fts", "ar"):
            show(f"{name}, {model}", figures(by_symbol(steps(outputs(files, "--model", model)))))
