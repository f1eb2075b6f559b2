"""A trained model in words: its sets, its strongest rules, and how its last forecast came about."""

from dataclasses import replace

from stream_fts.jit import Record
from stream_fts.models.common.explanation import Explanation, signed_number
from stream_fts.models.registry import kernel_of


def explain(state: Record, model: str, most_rules: int = 10) -> Explanation:
    latest, price = state["latest"], float(state["tape"]["price"])
    explanation: Explanation = kernel_of(model).describe(state)
    rules = sorted(explanation.rules, key=lambda rule: -rule.strength)[:most_rules]
    steps = [f"Tick {latest['seq']:,} was at {price:.10g}."]
    if not latest["warm"]:
        return replace(
            explanation, rules=rules, steps=[*steps, "The model is not warm yet, so it forecasts the last price."]
        )
    conclusion = (
        f"The forecast is {latest['forecast']:.8g}, a move of {signed_number(latest['forecast'] - price)}, "
        f"within {latest['lower']:.8g} to {latest['upper']:.8g}; up {latest['p_up']:.0%}, down {latest['p_down']:.0%}."
    )
    return replace(explanation, rules=rules, steps=[*steps, *explanation.steps, conclusion])
