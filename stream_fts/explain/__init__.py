"""A trained model in words: its sets, its strongest rules, and how its last forecast came about."""

from stream_fts.explain import fts, published
from stream_fts.explain.words import Explanation, number
from stream_fts.jit import Record
from stream_fts.methods.settings import Settings

__all__ = ["Explanation", "explain"]


def explain(state: Record, settings: Settings, most_rules: int = 10) -> Explanation:
    model, latest, price = state["model"], state["latest"], float(state["tape"]["price"])
    if settings.model == "fts":
        told = fts.describe(state)
    elif settings.model == "ar":
        terms = zip(model["rules"]["weights"][: settings.order], model["context"]["lags"], strict=False)
        steps = [f"{w:+.3f} times the change {age} back, {number(lag)}" for age, (w, lag) in enumerate(terms, 1)]
        told = Explanation([], [], steps)
    else:
        told = published.describe(model, settings) if model["partition"]["size"] else Explanation([], [], [])
    rules = sorted(told.rules, key=lambda rule: -rule.strength)[:most_rules]
    steps = [f"Tick {latest['seq']:,} was at {price:.10g}."]
    if not latest["warm"]:
        return Explanation(told.sets, rules, [*steps, "The model is not warm yet, so it forecasts the last price."])
    conclusion = (
        f"The forecast is {latest['forecast']:.8g}, a move of {number(latest['forecast'] - price)}, "
        f"within {latest['lower']:.8g} to {latest['upper']:.8g}; up {latest['p_up']:.0%}, down {latest['p_down']:.0%}."
    )
    return Explanation(told.sets, rules, [*steps, *told.steps, conclusion])
