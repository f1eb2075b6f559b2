"""A trained model in words: its sets, its strongest rules, and how its last forecast came about."""

from dataclasses import dataclass

from stream_fts.models.explanations import Contribution, Explanation, signed_number
from stream_fts.models.explanations.features import FeatureExplanation, describe_features
from stream_fts.models.forecasters import Forecasters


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
