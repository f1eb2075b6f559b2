"""The linear baseline: autoregression on changes, by recursive least squares with forgetting (Haykin 2002).

With x the last changes and e the error, both in scales, and L the MEMORY:

    g = P x,   s = L + x . g,   w += g e / s,   P = (P - g g' / s) / L
"""

from stream_fts.jit import Record, inner, layout
from stream_fts.limits import MAX_ORDER
from stream_fts.models.common.record import forecast_from_prediction, state_layout
from stream_fts.models.explanations import Contribution, Explanation, signed_number

MEMORY = 0.9999
"""About 10,000 ticks, since the weights are small beside the noise."""
PRIOR_VARIANCE = 0.01
"""Of each weight: autocorrelations of tick changes are of the order of 0.1."""

VECTOR = ("<f8", MAX_ORDER)
RULES = layout(move_scale="<f8", weights=VECTOR, gain=VECTOR, covariance=("<f8", (MAX_ORDER, MAX_ORDER)))
DEFAULTS = {"order": 8}
STATE = state_layout(layout(lags=VECTOR), RULES, stored_names={"move_scale": "unit"})


@inner
def learn(model: Record, value: float) -> None:
    rules, lags, order = model.rules, model.context.lags, model.params.order
    covariance, gain = rules.covariance, rules.gain
    scale, trace = MEMORY, 0.0
    for i in range(order):
        gain[i] = 0.0
        for j in range(order):
            gain[i] += covariance[i, j] * lags[j]
        gain[i] /= rules.move_scale
        scale += gain[i] * lags[i] / rules.move_scale
        trace += covariance[i, i]
    # Forgetting stops at the prior, so that a flat or a steady price cannot wind the covariance up.
    growth = 1 / MEMORY if trace < order * PRIOR_VARIANCE else 1.0
    error, share = (value - model.prediction) / rules.move_scale, 1 / scale
    for i in range(order):
        rules.weights[i] += gain[i] * error * share
        for j in range(order):
            covariance[i, j] = (covariance[i, j] - gain[i] * gain[j] * share) * growth


@inner
def push(model: Record, value: float, flags: int) -> None:
    lags = model.context.lags
    for age in range(MAX_ORDER - 1, 0, -1):
        lags[age] = lags[age - 1]
    lags[0] = value


@inner
def predict(model: Record) -> float:
    total = 0.0
    for age in range(model.params.order):
        total += model.rules.weights[age] * model.context.lags[age]
    return total


@inner
def forecast(state: Record) -> None:
    rules = state.model.rules
    if rules.move_scale == 0:
        for i in range(MAX_ORDER):
            rules.covariance[i, i] = PRIOR_VARIANCE
    rules.move_scale = state.tape.move_scale
    if state.tape.split_at == state.tape.seq:
        state.model.prediction = 0.0
        for age in range(MAX_ORDER):
            state.model.context.lags[age] = 0.0
    forecast_from_prediction(state)


def describe(state: Record) -> Explanation:
    model = state["model"]
    weights = model["rules"]["weights"][: model["params"]["order"]].tolist()
    lags = list(zip(weights, model["context"]["lags"].tolist(), strict=False))
    steps = [
        f"{weight:+.3f} times the change {age} back, {signed_number(lag)}" for age, (weight, lag) in enumerate(lags, 1)
    ]
    terms = [Contribution(f"the change {age} back", weight * lag) for age, (weight, lag) in enumerate(lags, 1)]
    return Explanation([], [], steps, contributions=terms)
