"""The backtest as one page that needs no other file.

Its verdict and its warnings are plain HTML. All else is gzipped, each symbol by itself, and unpacked when it is shown.

It draws each symbol's trades and marks, or an even sample where they are too many. All symbols share a budget. Those
with at most `cap` trades keep them all, and a busier one keeps the last of every 2, 4 or 8, with the errors of the
others added to it. The cap is halved until the budget is met. Steps only ever double, so the rows can be thinned as
they come, and the sample stays even.
"""

import base64
import gzip
from collections.abc import Iterator
from dataclasses import replace
from html import escape
from typing import Any

import msgspec
import polars as pl

from stream_fts.backtest.frames import forecast_frame, mark_frame
from stream_fts.backtest.periods import Periods
from stream_fts.backtest.result import Result
from stream_fts.models.ahead.store import label_of
from stream_fts.pipeline.batch import Output
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.scorer import losses
from stream_fts.progress import counted
from stream_fts.ticks import matches
from stream_fts.web import asset, page
from stream_fts.web.series import LOSSES, chart, session_rows, wall

MOST_VALUES = 5_000_000
"""Each takes about two and a half bytes of the page."""
MOST_TRADES, TRADES_PER_MARK = 16_384, 4
"""Of one symbol. Beside the mark that stood before each kept trade, it keeps a quarter as many at even times."""
TRADE_VALUES, HORIZON_VALUES, MARK_VALUES = 4, 2, 3
WAITING_ROWS = 1_000_000
BINS, LEAST_IN_BIN = 10, 20
"""The bins of the calibration chart, and the forecasts that one needs to be drawn."""


def _power_of_two(ratio: pl.Expr) -> pl.Expr:
    """The least that is not below the ratio, nor below 1."""
    return (2 ** ratio.clip(1).log(2).ceil()).cast(pl.Int64)


class Traces:
    """A sink for the report. The symbols that match `whole` keep every trade and mark, outside the budget."""

    def __init__(self, ahead: tuple[float, ...], whole: tuple[str, ...] = ()) -> None:
        self._horizons, self._whole, self._cap = list(map(label_of, ahead)), whole, MOST_TRADES
        self._trades: list[pl.DataFrame] = []
        self._marks: list[pl.DataFrame] = []
        self._calibration: list[pl.DataFrame] = []
        self._waiting = 0

    def __call__(self, output: Output) -> None:
        errors = output.errors[:, 0]
        columns = map(pl.Series, LOSSES, losses(errors, output.mark_errors[:, 0] if output.marks else errors))
        trades = forecast_frame(output.ticks, output.messages(), "").drop("warm", "model")
        self._trades.append(trades.with_columns(*columns, count=pl.lit(1), is_new=True))
        self._marks.append(mark_frame(output.marks).with_columns(count=pl.lit(1)))
        self._waiting += len(trades) + len(self._marks[-1])
        if self._waiting > WAITING_ROWS:
            self._thin()

    def _thin(self) -> None:
        trades, marks = (pl.concat(frames, how="diagonal") for frames in (self._trades, self._marks))
        self._calibration.append(_calibration(trades))
        while True:
            trades, marks, values = self._sampled(trades.with_columns(is_new=False), marks)
            if values <= MOST_VALUES or self._cap == 1:
                break
            self._cap //= 2
        self._trades, self._marks, self._waiting = [trades], [marks], 0

    def _sampled(self, trades: pl.DataFrame, marks: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame, int]:
        """Thin trades and marks to the present cap. Return them, and how many values count toward the budget."""
        whole = [name for name in trades["symbol"].unique() if self._whole and matches(name, self._whole)]
        is_sampled, count, ts = ~pl.col("symbol").is_in(whole), pl.sum("count"), pl.col("ts").dt.epoch("us")
        steps = trades.group_by("symbol").agg(step=_power_of_two(count / self._cap)).filter(is_sampled)
        most_marks = self._cap / TRADES_PER_MARK
        spans = marks.group_by("symbol").agg(count, span=_power_of_two((ts.max() - ts.min()) / most_marks))
        spans = spans.filter(is_sampled, pl.col("count") > most_marks).drop("count")

        # Where a symbol has no step or no span, the row's own number makes it a group by itself.
        row, step, sums = pl.int_range(pl.len()), pl.col("step"), (*LOSSES, "count")
        trades = trades.join(steps, "symbol", "left", maintain_order="left")
        samples = trades.group_by("symbol", group=(pl.col("seq") // step).fill_null(row), maintain_order=True)
        trades = samples.agg(pl.exclude(sums).last(), pl.sum(*sums)).drop("group", "step")
        for table in (steps, spans):
            marks = marks.join(table, "symbol", "left", maintain_order="left")
        groups = {"next_trade": (pl.col("seq") + 1) // step, "time": (ts // pl.col("span")).fill_null(row)}
        marks = marks.group_by("symbol", **groups, maintain_order=True).agg(pl.exclude("count").last(), count)
        marks = marks.drop(*groups, "step", "span")
        each_trade = TRADE_VALUES + HORIZON_VALUES * len(self._horizons)
        return trades, marks, each_trade * len(trades.filter(is_sampled)) + MARK_VALUES * len(marks.filter(is_sampled))

    def charts(self, zone: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each symbol's chart. Call it once the run is over."""
        self._thin()
        calibration = pl.concat(self._calibration).group_by("symbol", "direction", "bin").sum()
        calibration = calibration.filter(pl.col("len") >= LEAST_IN_BIN).sort("direction", "bin")
        calibration = calibration.select("symbol", "direction", pl.col("predicted", "observed").truediv("len").round(4))
        frames = self._trades[0], self._marks[0], calibration
        trades, marks, odds = (frame.partition_by("symbol", as_dict=True) for frame in frames)
        for key, own in trades.items():
            marked = marks.get(key, self._marks[0].clear())
            data = chart(_columns(own), _columns(marked), self._horizons, zone)
            data["totals"] = {"trades": own["count"].sum(), "marks": marked["count"].sum()}
            yield key[0], data | {"calibration": odds.get(key, calibration.clear()).drop("symbol").to_dicts()}


def _columns(frame: pl.DataFrame) -> dict[str, Any]:
    return {column.name: column.to_physical().to_numpy() for column in frame.drop("symbol")}


def _calibration(trades: pl.DataFrame) -> pl.DataFrame:
    """Sums over the new trades, by the bin of the probability that was given at the trade before. That is never left
    out, since it was its symbol's last."""
    move, parts = pl.col("price").diff().over("symbol"), []
    for direction, happened in (("up", move > 0), ("down", move < 0)):
        odds = trades.with_columns(predicted=pl.col(f"p_{direction}").shift().over("symbol"), observed=happened)
        odds = odds.filter("is_new", pl.col("scored") > 0, pl.col("predicted").is_not_null())
        bins = odds.group_by("symbol", bin=(pl.col("predicted") * BINS).floor().clip(0, BINS - 1))
        parts.append(bins.agg(pl.len(), pl.sum("predicted", "observed")).with_columns(direction=pl.lit(direction)))
    return pl.concat(parts)


MODELS = {
    "fts": ("Fuzzy rules and a regression", "ours"),
    "tvfrg": ("Time-variant fuzzy groups", "Tinh and Dieu, 2019"),
    "atvf": ("Adaptive time-variant window", "Khiabani et al., 2011"),
    "frg": ("Fuzzy groups on k-means intervals", "Tinh, Dieu and Huong"),
    "hedge": ("Hedge algebras", "Tinh, Luong and Thi, 2021"),
    "tree": ("Fuzzy relationship tree", "Li et al., 2016"),
    "ar": ("Autoregression", "baseline"),
    "last-price": ("The last price", "baseline"),
    "snarimax": ("SNARIMAX", "baseline, from river"),
    "holt-winters": ("Exponential smoothing", "baseline, from river"),
}
"""What each built-in model is, and whose."""
BY_CHANCE = 0.05
"""The share of symbols on which a test at 5% finds a difference where there is none."""


def verdict(result: Result) -> str:
    overall, total = result.overall, result.overall.scored
    if not overall.headline.symbols:
        return "There are too few price changes to tell whether the forecasts beat the last price."
    if total == 1:
        outcome = "beat" if overall.better else "lose to" if overall.worse else "tie with"
        return f"The forecasts {outcome} the last price."
    if max(overall.better, overall.worse) <= BY_CHANCE / 2 * total:
        return "The forecasts tie with the last price."
    return (
        f"The forecasts beat the last price on {overall.better:,} of {counted(total, 'symbol')}, lose on "
        f"{overall.worse:,}, and tie on the rest."
    )


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()


def _opening(result: Result, warnings: list[str], *, is_daily: bool) -> str:
    lines = [f"{result.overall}.", *([f"Marks: {result.marks}."] if result.marks else [])]
    lines += [f"{result.lead}."] if result.lead else []
    if result.overall.better and not is_daily and not result.features:
        lines.append("Such skill is mostly the bounce between bid and ask: a better estimate, not a trading profit.")
    html = "".join(f'<p class="warning" role="alert">Warning: {escape(text, quote=False)}.</p>' for text in warnings)
    html += f"<h2>{verdict(result)}</h2>" + "".join(f"<p>{escape(line, quote=False)}</p>" for line in lines)
    return f'<section id="verdict" class="card">{html.replace(" ticks", " days") if is_daily else html}</section>'


def render(
    result: Result, traces: Traces, engine: Engine, periods: Periods, files: list[str], warnings: list[str]
) -> bytes:
    scores, details, zone = {score.symbol: score for score in result.scores}, {}, periods.zone
    for symbol, drawn in traces.charts(zone):
        detail = {"chart": drawn, "score": scores[symbol]}
        if symbol in engine.slots:  # Otherwise it fell silent, and made room for another.
            detail |= {"model": engine.explain(symbol), **engine.last_values(symbol, zone)}
        details[symbol] = _packed(msgspec.json.encode(detail))
    rows = [
        {"symbol": own.symbol, "ticks": own.ticks, "scored": own.scored, "skill": own.skill, "coverage": own.coverage}
        | ({"mark_skill": own.marks.skill} if own.marks else {})
        for own in result.scores
    ]
    data: dict[str, Any] = {
        "result": replace(result, scores=[], periods=periods.comparable()),
        "symbols": rows,
        "models": result.by_model(),
        "about_models": MODELS,
        "files": files,
        "zone": zone,
        "is_daily": periods.is_daily,
        "span": wall(periods.minutes[[0, -1]], zone).tolist(),
        "sessions": session_rows(periods.sessions(), zone),
    }
    packed = {"plotly": _packed(asset("plotly.min.js")), "data": _packed(msgspec.json.encode(data))}
    # A symbol is known by its place in the list, so that no name is ever part of the HTML.
    packed |= {f"symbol-{number}": details[symbol] for number, symbol in enumerate(scores)}
    scripts = [f'<script id="{name}" type="text/plain">{text}</script>' for name, text in packed.items()]
    scripts += [f"<script>{asset(name).decode()}</script>" for name in ("page.js", "chart.js", "report.js")]
    opening = _opening(result, warnings, is_daily=periods.is_daily)
    return page("stream-fts backtest", f"<style>{asset('style.css').decode()}</style>", opening, "\n".join(scripts))
