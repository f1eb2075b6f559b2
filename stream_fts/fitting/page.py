"""The page of a fitted series, and the parts of it that the papers' page shares. Neither needs the network."""

from html import escape
from typing import Any

import polars as pl
from plotly.graph_objects import Figure

from stream_fts.jit import Floats
from stream_fts.web import asset

COLOURS = {"the series": "#7a8496", "in-sample": "#d98200", "forecast": "#2f74e0"}
_FAINT = "rgba(128, 138, 156, 0.25)"
MOST_ROWS, MOST_CHARACTERS, MOST_MARKERS = 200, 300, 100


def new_figure(x_title: str = "", y_title: str = "") -> Figure:
    """An empty figure, in colours that suit a light page and a dark one."""
    axis, clear = (
        {"gridcolor": _FAINT, "zeroline": False, "exponentformat": "none", "automargin": True},
        "rgba(0,0,0,0)",
    )
    layout = {"xaxis": axis | {"title": x_title}, "yaxis": axis | {"title": y_title}, "font": {"color": "#7a8496"}}
    layout |= {"legend": {"orientation": "h", "y": 1, "yanchor": "bottom"}, "margin": dict.fromkeys("lrtb", 30)}
    return Figure(layout=layout).update_layout(template="none", paper_bgcolor=clear, plot_bgcolor=clear, height=380)


def series_figure(x: list[Any], lines: dict[str, Floats]) -> Figure:
    """Each line is named as in COLOURS, and ends with `x`."""
    figure, mode = new_figure(), "lines+markers" if len(x) <= MOST_MARKERS else "lines"
    for name, y in lines.items():
        style = {"color": COLOURS[name], "width": 1.5}
        figure.add_scatter(name=name, x=x[len(x) - len(y) :], y=y.tolist(), mode=mode, line=style)
    return figure


def card(title: str, text: str, content: Figure | pl.DataFrame | None = None, name: str | None = None) -> str:
    if isinstance(content, pl.DataFrame):
        inside = _table(content)
    else:
        settings = {"full_html": False, "include_plotlyjs": False, "config": {"displaylogo": False}}
        inside = content.to_html(div_id=name, **settings) if content else ""
    return f'<section class="card"><h2>{escape(title)}</h2><p>{escape(text, quote=False)}</p>{inside}</section>'


def _table(frame: pl.DataFrame) -> str:
    def cell(value: object, tag: str = "td", kind: object = None) -> str:
        text = "" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)
        text = text if len(text) <= MOST_CHARACTERS else f"{text[:MOST_CHARACTERS]}..."
        return f'<{tag} class="{"text" * isinstance(value if kind is None else kind, str)}">{escape(text)}</{tag}>'

    head = "".join(cell(name, "th", first or 0) for name, first in frame.row(0, named=True).items())
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in frame.head(MOST_ROWS).rows())
    more = f"<caption>The first {MOST_ROWS} of {len(frame):,}</caption>" * (len(frame) > MOST_ROWS)
    return f'<div class="wide tall"><table>{more}<tr>{head}</tr>{body}</table></div>'


def page_of(title: str, cards: list[str]) -> bytes:
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
    head += f"<title>{title}</title><style>{asset('style.css').decode()}</style>"
    head += f"<script>{asset('plotly.min.js').decode()}</script>"
    body = f'<body style="max-width: 1100px"><header><h1>{title}</h1></header>{"".join(cards)}'
    return f'<!doctype html><html lang="en">{head}{body}'.encode()


def fit_page(
    verdict: str,
    settings: dict[str, Any],
    forecasts: pl.DataFrame,
    tables: dict[str, pl.DataFrame],
    progress: list[Floats],
) -> bytes:
    headline, _, figures = verdict.partition(". ")
    chosen = ", ".join(f"{name} {value}" for name, value in settings.items())
    cards = [card(f"{headline}.", f"{figures} The settings are: {chosen}.")]

    x = (
        forecasts["ts"].dt.replace_time_zone(None)
        if "ts" in forecasts
        else pl.int_range(1, len(forecasts) + 1, eager=True)
    )
    columns = zip(COLOURS, forecasts["actual", "in_sample", "forecast"], strict=True)
    series = series_figure(x.to_list(), {name: own.to_numpy() for name, own in columns if own.count()})
    if len(tested := x.filter(forecasts["is_test"])):
        series.add_vrect(tested[0], tested[-1], fillcolor=_FAINT, opacity=0.5, line_width=0, layer="below")
    about = "A forecast was made before its value was seen. The in-sample figure is the paper's, and mostly reads it."
    cards.append(card("The series", about + " The test part is shaded." * bool(len(tested)), series, "series"))

    if len(intervals := tables["Intervals"]):
        sets, peaks = new_figure(settings.get("on", "changes"), "membership"), intervals["midpoint"].to_list()
        peaks = [intervals["lower"][0], *peaks, intervals["upper"][-1]]
        for at, name in enumerate(intervals["name"]):
            y = [int(at == 0), 1, int(at == len(intervals) - 1)]
            sets.add_scatter(name=name, x=peaks[at : at + 3], y=y, mode="lines")
        cards.append(card("Fuzzy sets", "Each peaks at the midpoint of its interval.", sets, "sets"))
    if progress:
        swarm, best = new_figure("move", "RMSE"), min(progress, key=lambda costs: costs[-1])
        for costs in progress:
            style = {"color": COLOURS["forecast"] if costs is best else _FAINT}
            swarm.add_scatter(y=(costs**0.5).tolist(), mode="lines", line=style, showlegend=False, hoverinfo="y")
        about = f"The least {settings['objective']} error of each run on the training part. The blue run was kept."
        cards.append(card("The swarm", about, swarm, "swarm"))
    return page_of("stream-fts fit", cards + [card(title, "", own) for title, own in tables.items() if len(own)])
