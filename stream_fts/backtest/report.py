"""The backtest as one page that needs no other file.

Its verdict and its warnings are plain HTML. All else is gzipped, each symbol by itself, and unpacked when it is shown.
"""

import base64
import gzip
from dataclasses import replace
from html import escape
from typing import Any

import msgspec

from stream_fts.backtest.periods import Periods
from stream_fts.backtest.result import Result
from stream_fts.backtest.trace import Traces
from stream_fts.pipeline.engine import Engine
from stream_fts.progress import counted
from stream_fts.web import asset, page
from stream_fts.web.series import session_rows, wall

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
    for symbol, chart in traces.charts(zone):
        detail = {"chart": chart, "score": scores[symbol]}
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
