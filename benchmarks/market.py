"""Every symbol of one continuous run, scored from its forecasts and marks alone."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from benchmarks.common import market_data, report
from stream_fts.backtest.frames import forecast_frame, mark_frame
from stream_fts.marks.settings import Marking
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.progress import SILENT
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.times import SECOND

CLOSED_MINUTES, LONG_WAIT_SECONDS, LEAST_TRADES, BUSY_TRADES = 30, 30, 100, 20_000
_INSIDE = pl.col("trade").is_between("lower", "upper")


def outputs(
    files: list[Path], model: str = "fts", marking: Marking | None = None, *, nameless: bool = False
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """The forecasts, and the marks in parts. `nameless` hides the products from the engine."""
    engine, forecasts, marks = Engine(Settings.of(model), marking=marking), [], []
    for ticks in Playlist(files, ReadOptions(quotes=bool(marking)), SILENT):
        result = engine.process(replace(ticks, names=[name + "?" * nameless for name in ticks.names]))
        forecasts.append(forecast_frame(result.ticks, result.forecasts, model))
        marks += [mark_frame(result.marks)] if result.marks else []
    return pl.concat(forecasts), marks


def steps(forecasts: pl.DataFrame) -> pl.DataFrame:
    """Each trade with the forecast made at the one before, unless the whole market closed in between."""
    closed = pl.col("ts").diff() > pl.duration(minutes=CLOSED_MINUTES)
    forecasts = forecasts.sort("ts", maintain_order=True).with_columns(session=closed.fill_null(False).cum_sum())
    outcomes = forecasts.select("symbol", "session", seq=pl.col("seq") - 1, at="ts", trade="price")
    return forecasts.join(outcomes, on=["symbol", "session", "seq"])


def with_marks(scored: pl.DataFrame, marks: pl.DataFrame) -> pl.DataFrame:
    """The last mark since the trade before and no later than the trade, or else the forecast."""
    marks = marks.select("symbol", "seq", "mark", low="lower", high="upper", at="ts").sort("at", maintain_order=True)
    both = scored.sort("at", maintain_order=True).join_asof(
        marks, on="at", by=["symbol", "seq"], check_sortedness=False
    )
    marked = pl.when(pl.col("mark").is_not_null())
    return both.with_columns(
        mark=marked.then("mark").otherwise("forecast"),
        lower=marked.then("low").otherwise("lower"),
        upper=marked.then("high").otherwise("upper"),
    )


def coverage(scored: pl.DataFrame) -> float:
    return 100 * float(scored.select(_INSIDE.mean()).item())


def by_symbol(scored: pl.DataFrame, predicted: str = "forecast", least: int = LEAST_TRADES) -> pl.DataFrame:
    """Skill in percent. A front month is its product's busiest."""
    error, move = ((pl.col("trade") - pl.col(name)).pow(2).sum() for name in (predicted, "price"))
    table = scored.group_by("symbol").agg(
        trades=pl.len(), skill=100 - 100 * (error / move).sqrt(), coverage=100 * _INSIDE.mean()
    )
    table = table.filter(pl.col("trades") >= least, pl.col("skill").is_finite())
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
        coverage=pl.col("coverage").mean(),
    ).row(0, named=True)


def mark_figures(files: list[Path], marking: Marking | None = None, *, nameless: bool = False) -> dict[str, float]:
    forecasts, marks = outputs(files, marking=marking or Marking(), nameless=nameless)
    scored = with_marks(steps(forecasts), pl.concat(marks))
    table, waited = by_symbol(scored, "mark"), pl.col("at") - pl.col("ts") > pl.duration(seconds=LONG_WAIT_SECONDS)
    after_wait = coverage(scored.filter(waited).join(table, on="symbol", how="semi"))
    return figures(table) | {"coverage_after_wait": after_wait, "marks_per_tick": sum(map(len, marks)) / len(forecasts)}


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
            show(f"{name}, {model}", figures(by_symbol(steps(outputs(files, model)[0]))))


def report_marks() -> None:
    """The figures of docs/marks.md."""
    if (folder := market_data()) is None:
        report("marks are only measured on real days", "set STREAM_FTS_MARKET_DATA")
        return
    variants = {"": Marking(), ", first sets only": Marking(fits=1), ", linear form": Marking(fits=0)}
    for name, files in runs(folder).items():
        for variant, marking in variants.items():
            show(name + variant, mark_figures(files, marking))
    show("ten days, names hidden", mark_figures(runs(folder)["ten days"], nameless=True))
    show("quotes, every 0.1 s", mark_figures(runs(folder)["quotes"], Marking(every=SECOND // 10)))
