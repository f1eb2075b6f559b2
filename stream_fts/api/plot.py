"""`Backtest.plot`: one symbol's trades, forecasts, bands and marks as a plotly figure."""

from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go
import polars as pl
from numpy.typing import NDArray

from stream_fts.jit import Ints
from stream_fts.models.ahead.store import label_of
from stream_fts.times import SECOND, wall_micros

MAX_POINTS = 300_000
"""Of one line. A browser cannot take many more."""
_BLUE, _ORANGE, _GREEN = "31, 98, 208", "200, 110, 0", "11, 122, 71"


def figure_of(symbol: str, forecasts: pl.DataFrame, marks: pl.DataFrame, ahead: tuple[float, ...], zone: str) -> Any:
    """A forecast or a mark stands until the next. A band for seconds ahead is drawn at the time that it is about."""
    step, figure = -(-forecasts.height // MAX_POINTS) or 1, go.Figure()
    x, forecasts = _x_positions(forecasts["ts"].dt.epoch("us").to_numpy(), zone)[::step], forecasts[::step]

    def add(name: str, x: Ints, y: pl.Series, colour: str, dash: str = "solid", **style: Any) -> None:
        line = {"shape": "hv", "color": f"rgba({colour}, {0.9 if dash == 'solid' else 0.5})", "width": 1, "dash": dash}
        figure.add_scattergl(name=name, legendgroup=name, x=_dates(x), y=y.to_numpy(), mode="lines", line=line, **style)

    def add_band(name: str, x: Ints, frame: pl.DataFrame, suffix: str, colour: str, **style: Any) -> None:
        add(name, x, frame[f"lower{suffix}"], colour, "dot", showlegend=False, **style)
        add(name, x, frame[f"upper{suffix}"], colour, "dot", **style)

    for seconds in ahead:
        shown = True if seconds == ahead[0] else "legendonly"
        add_band(
            f"{label_of(seconds)} s ahead",
            x + round(SECOND * seconds),
            forecasts,
            f"_{label_of(seconds)}s",
            _GREEN,
            visible=shown,
        )
    add_band("interval", x, forecasts, "", _BLUE)
    add("forecast", x, forecasts["forecast"], _BLUE)
    if marks.height:
        marks = marks[:: -(-marks.height // MAX_POINTS)]
        stamps = wall_micros(marks["ts"].dt.epoch("us").to_numpy(), zone)
        add_band("mark's interval", stamps, marks, "", _ORANGE, visible="legendonly")
        add("mark", stamps, marks["mark"], _ORANGE)
    figure.add_scattergl(
        name="trade",
        x=_dates(x),
        y=forecasts["price"].to_numpy(),
        customdata=forecasts["seq"].to_numpy(),
        hovertemplate="%{y} at %{x|%H:%M:%S}, seq %{customdata}",
        mode="markers",
        marker={"color": "#1b2230", "size": 3},
    )
    title = escape(symbol) + f": one trade in {step}, so give a shorter span to see each" * (step > 1)
    axes = {"xaxis": {"type": "date", "title": f"{zone} time"}, "yaxis": {"exponentformat": "none"}}
    return figure.update_layout(title=title, template="plotly_white", **axes)


def _x_positions(ts: Ints, zone: str) -> Ints:
    """Where trades are drawn, in wall-clock time.

    Those that share a stamp are spread over its second, or its millisecond.
    """
    firsts = np.flatnonzero(np.diff(ts, prepend=-(2**62)))
    counts = np.diff(firsts, append=len(ts))
    share = (np.arange(len(ts)) - np.repeat(firsts, counts)) / np.repeat(counts, counts)
    offsets: Ints = (share * (1000 if (ts % SECOND).any() else SECOND)).astype(np.int64)
    return wall_micros(ts, zone) + offsets


def _dates(wall: Ints) -> NDArray[np.datetime64]:
    """plotly would show a number in the browser's own zone, and shows a date as it is."""
    return wall.astype("datetime64[us]")
