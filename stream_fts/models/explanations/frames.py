"""What `explain` returns in Python: a model's sets, rules and contributions as frames, and a plot."""

from html import escape
from typing import Any

import polars as pl

from stream_fts.models.explanations.forecast import FeatureExplanation, ForecastExplanation

PRICE = "price"
"""The factor of the model's own sets and rules. Any other is a feature's name."""
_SETS = {"factor": pl.String, "name": pl.String, "low": pl.Float64, "peak": pl.Float64, "high": pl.Float64}
_RULES = {"factor": pl.String, "when": pl.String, "then": pl.String, "count": pl.Int64, "strength": pl.Float64}


class Inspection:
    """One symbol's model as it stood after the tick `seq`. Printed, it says how that tick's `forecast` came about."""

    def __init__(self, explanation: ForecastExplanation, on: str) -> None:
        """`on` is the setting: changes or levels."""
        self._explanation, self._on = explanation, on
        self.seq, self.forecast = explanation.seq, explanation.forecast
        self._factors: list[tuple[str, ForecastExplanation | FeatureExplanation]] = [
            (PRICE, explanation),
            *((feature.name, feature) for feature in explanation.features),
        ]

    @property
    def sets(self) -> pl.DataFrame:
        """A row for each fuzzy set, whose membership is 1 at `peak`, and 0 at `low` and `high`.

        `factor` is "price" for the model's own sets, and otherwise the name of a feature.
        """
        return pl.DataFrame(
            [{"factor": name, **vars(own)} for name, factor in self._factors for own in factor.sets], _SETS
        )

    @property
    def rules(self) -> pl.DataFrame:
        """A row for each rule. `count` is its samples, and within a factor `strength` ranks what it explains."""
        rows = [{"factor": name, **vars(own)} for name, factor in self._factors for own in factor.rules]
        return pl.DataFrame(rows, _RULES)

    @property
    def contributions(self) -> pl.DataFrame:
        """A row for each `part` of the forecast, beginning with the last price. Their `value`s add up to it."""
        return pl.DataFrame(list(map(vars, self._explanation.contributions)), {"part": pl.String, "value": pl.Float64})

    def plot(self) -> Any:
        """A plotly figure of the sets, with a panel for each factor."""
        from plotly.subplots import make_subplots

        factors = [(name, factor.sets) for name, factor in self._factors if factor.sets] or [(PRICE, [])]
        own_title = (
            f"{self._on} of price" if self._explanation.sets else "no fuzzy sets: the model is cold, or has none"
        )
        titles = [own_title if name is PRICE else escape(name) for name, _ in factors]
        figure = make_subplots(len(factors), 1, subplot_titles=titles)
        for row, (name, sets) in enumerate(factors, 1):
            for own in sets:
                first, last, margin = own is sets[0], own is sets[-1], (sets[-1].peak - sets[0].peak) / 8
                x, y = [own.low - first * margin, own.peak, own.high + last * margin], [int(first), 1, int(last)]
                figure.add_scatter(x=x, y=y, name=own.name, mode="lines", legendgroup=name, row=row, col=1)
        figure.update_yaxes(title="membership", range=[0, 1.05])
        return figure.update_layout(template="plotly_white", height=120 + 240 * len(factors))

    def __repr__(self) -> str:
        return "\n".join(self._explanation.steps)
