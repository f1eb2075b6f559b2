"""The papers as one page: each one's series, its published fit, and what it forecasts when it cannot peek."""

from datetime import date
from pathlib import Path

import numpy as np
from plotly.subplots import make_subplots

from stream_fts.disk import atomic
from stream_fts.jit import Floats
from stream_fts.papers import enrollments, forms, taiex
from stream_fts.papers.study import ENROLLMENTS, FIRST_YEAR, WALK_FROM, rmse

_COLOURS = {"the series": "#1b2230", "published form": "#c86e00", "causal forecast": "#1f62d0"}
SAME_WITHIN = 0.01
_INTRODUCTION = """<h1>The five papers</h1>
<p>Each published form is recomputed here on the University of Alabama's enrollments. Its intervals come from the whole
series, and except in Li et al. its fit also uses the value that it fits. The causal forecast of a year uses only the
years before it. A figure counts as reproduced within 1%.</p>"""


def write_page(path: Path, closes: dict[date, float] | None) -> None:
    panels, years = [], list(range(FIRST_YEAR, FIRST_YEAR + len(ENROLLMENTS)))
    for name, (study, printed) in enrollments.DRAWN.items():
        if study.model == "tree":
            fit = forms.causal(study.settings, study.knots, ENROLLMENTS, len(ENROLLMENTS))[0]
        else:
            fit = forms.in_sample(study.settings, study.knots[None], ENROLLMENTS)[0]
        fit[0] = np.nan
        ours = rmse(fit[1:], ENROLLMENTS[1:]) if study.model == "tree" else study.rmse
        panels.append(_panel(name + _beside(printed, ours), years, ENROLLMENTS, fit, study.walk_forward, WALK_FROM))
    for year, printed in taiex.TABLE_2.items() if closes else ():
        days, values, training, forecasts = taiex.forecast_year(closes or {}, year)
        name = f"Li et al. on the TAIEX of {year}, published as a causal forecast"
        name += _beside(printed, rmse(forecasts[training:], values[training:]))
        panels.append(_panel(name, days[training - 1 :], values[training - 1 :], None, forecasts[training:], 1))

    figure = make_subplots(
        len(panels), 1, subplot_titles=[title for title, _, _ in panels], vertical_spacing=0.33 / len(panels)
    )
    for row, (_, x, lines) in enumerate(panels, 1):
        for name, y in lines.items():
            style = {"line": {"color": _COLOURS[name]}, "legendgroup": name, "showlegend": row == 1}
            figure.add_scatter(
                name=name, x=x[len(x) - len(y) :], y=y.tolist(), mode="lines+markers", row=row, col=1, **style
            )
    figure.update_annotations(font_size=14).update_layout(template="plotly_white", height=400 * len(panels))
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><link rel="icon" href="data:,"><title>The papers</title>'
    )
    body = '<body style="font: 15px system-ui, sans-serif; max-width: 1100px; margin: auto">'
    with atomic(path) as file:
        file.write((head + body + _INTRODUCTION + figure.to_html(full_html=False, div_id="papers")).encode())


def _beside(printed: float, ours: float) -> str:
    verdict = "reproduced" if abs(ours / printed - 1) < SAME_WITHIN else "<b>not reproduced</b>"
    return f"<br><sup>RMSE of the published form: {printed:,.1f} in the paper, {ours:,.1f} here: {verdict}</sup>"


def _panel(
    name: str, x: list[int] | list[date], values: Floats, fit: Floats | None, causal: Floats, first: int
) -> tuple[str, list[int] | list[date], dict[str, Floats]]:
    lines = {"the series": values} | ({} if fit is None else {"published form": fit}) | {"causal forecast": causal}
    compared = {own: y[-len(causal) :] for own, y in lines.items() if y is not values} | {
        "last value": values[first - 1 : -1]
    }
    errors = ", ".join(f"{own} {rmse(y, values[first:]):,.0f}" for own, y in compared.items())
    return f"{name}<br><sup>RMSE where there is a causal forecast: {errors}</sup>", x, lines
