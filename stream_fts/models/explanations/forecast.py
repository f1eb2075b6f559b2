"""A trained model in words: its sets, its rules, what its features earned, and how its forecast came about."""

import math
from dataclasses import dataclass

import numpy as np

from stream_fts.jit import Record
from stream_fts.models.explanations import (
    Contribution,
    Explanation,
    FuzzySet,
    Rule,
    outcome_rule,
    signed_number,
    triangles,
)
from stream_fts.models.forecasters import Forecasters

TOO_GOOD_SHARE, LEAST_SCORED = 0.5, 200
"""Features that remove this share of the model's squared error, over so many trades, probably hold the answer."""
_LEVELS = ("lowest", "very low", "low", "fairly low", "middling", "fairly high", "high", "very high", "highest")


@dataclass(frozen=True)
class FeatureScore:
    """`present` is the share of trades that had a value, and `earned` is the skill that it added, as a fraction.

    What the features earned adds up to the skill with them less the skill without.
    """

    name: str
    present: float
    earned: float | None
    too_good: bool


@dataclass(frozen=True)
class FeatureExplanation(FeatureScore):
    """The sets are triangles on the feature's ranks, so in its own units their edges are curved."""

    sets: list[FuzzySet]
    rules: list[Rule]


def score_features(state: Record, names: tuple[str, ...]) -> list[FeatureScore]:
    """With squared errors M of the last price, E0 without the features and E1 with, and the gain g of one:

    earned = g / (sqrt(M) (sqrt(E0) + sqrt(E1)))
    """
    features, without = state["features"][: len(names)], float(state["squared_error"])
    gains, trades = features["gain"].tolist(), max(1, int(state["tape"]["seq"]))
    divisor = math.sqrt(state["squared_move"]) * (math.sqrt(without) + math.sqrt(max(0.0, without - sum(gains))))
    are_too_good = state["scored"] >= LEAST_SCORED and sum(gains) > TOO_GOOD_SHARE * without
    return [
        FeatureScore(
            name, present / trades, gain / divisor if divisor else None, bool(are_too_good and gain >= max(gains) / 2)
        )
        for name, present, gain in zip(names, features["present"].tolist(), gains, strict=True)
    ]


def too_good_warning(name: str, symbols: list[str]) -> str:
    where = ", ".join(symbols[:3]) + f" and {len(symbols) - 3:,} more" * (len(symbols) > 3)
    return (
        f"the feature {name!r} is so good on {where} that it probably holds the answer: "
        "check that each value was known when its own trade was made"
    )


def describe_features(state: Record, names: tuple[str, ...]) -> list[FeatureExplanation]:
    explanations = []
    for score, rules in zip(score_features(state, names), state["features"]["rules"], strict=False):
        scale, count = rules["scale"], int(rules["partition"]["size"])
        scores, values = (scale[column][: scale["size"]] for column in ("scores", "values"))
        peaks = np.interp(rules["partition"]["knots"][:count], scores, values).tolist() if count else []
        words = [_LEVELS[round(i * (len(_LEVELS) - 1) / max(1, count - 1))] for i in range(count)]
        sets = triangles(words, peaks) if count else []
        conditions = (f"{score.name} is {own.name}, about {own.peak:.6g}" for own in sets)
        said = list(map(outcome_rule, conditions, rules["groups"], [float(state["move_scale"])] * count))
        explanations.append(FeatureExplanation(**vars(score), sets=sets, rules=said))
    return explanations


@dataclass(frozen=True)
class ForecastExplanation(Explanation):
    """Here the `contributions` begin with the last price, and add up to the `forecast`."""

    seq: int
    forecast: float
    features: list[FeatureExplanation]


def explain(forecasters: Forecasters, slot: int, most_rules: int | None = 10) -> ForecastExplanation:
    state, latest, names = forecasters.models.states[slot], forecasters.latest()[slot], forecasters.settings.features
    own: Explanation = forecasters.settings.kernel.describe(state)
    price, features = float(state["tape"]["price"]), []
    steps, contributions = [f"Tick {latest['seq']:,} was at {price:.10g}."], [Contribution("the last price", price)]
    if latest["warm"]:
        steps += own.steps
        contributions += own.contributions or [Contribution("the rules", float(state["outlook"]["move"]))]
    if forecasters.features:
        record = forecasters.features.states[slot]
        features = describe_features(record, names)
        for name, part in zip(names, record["features"]["part"].tolist(), strict=False) if latest["warm"] else ():
            contributions.append(Contribution(f"the feature {name}", part))
            steps.append(f"{signed_number(part)} comes from the feature {name}.")
    steps.append(
        f"The forecast is {latest['forecast']:.8g}, a move of {signed_number(latest['forecast'] - price)}, "
        f"within {latest['lower']:.8g} to {latest['upper']:.8g}; up {latest['p_up']:.0%}, down {latest['p_down']:.0%}."
        if latest["warm"]
        else "The model is not warm yet, so it forecasts the last price."
    )
    rules = sorted(own.rules, key=lambda rule: -rule.strength)[:most_rules]
    ending = int(latest["seq"]), float(latest["forecast"]), features
    return ForecastExplanation(own.sets, rules, steps, *ending, mirrored=own.mirrored, contributions=contributions)
