"""The linear baseline: autoregression on changes by recursive least squares."""

from stream_fts.core.state import conclude_from_guess, state_layout
from stream_fts.core.words import Explanation, number
from stream_fts.jit import Record, inner, layout
from stream_fts.limits import MAX_ORDER

MEMORY = 0.9999
PRIOR_VARIANCE = 0.01

VECTOR = ("<f8", MAX_ORDER)
RULES = layout(unit="<f8", weights=VECTOR, gain=VECTOR, covariance=("<f8", (MAX_ORDER, MAX_ORDER)))
DEFAULTS = {"order": 8}
STATE, DAMPED = state_layout(layout(lags=VECTOR), RULES), False


@inner
def learn(model: Record, value: float) -> None:
    rules, lags, order = model.rules, model.context.lags, model.params.order
    covariance, gain = rules.covariance, rules.gain
    if rules.unit == 0:
        return
    scale, trace = MEMORY, 0.0
    for i in range(order):
        gain[i] = 0.0
        for j in range(order):
            gain[i] += covariance[i, j] * lags[j]
        gain[i] /= rules.unit
        scale += gain[i] * lags[i] / rules.unit
        trace += covariance[i, i]
    # Forgetting stops at the prior, so that a flat or a steady price cannot wind the covariance up.
    growth = 1 / MEMORY if trace < order * PRIOR_VARIANCE else 1.0
    error, share = (value - model.guess) / rules.unit, 1 / scale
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
def conclude(state: Record) -> None:
    rules = state.model.rules
    if rules.unit == 0:
        for i in range(MAX_ORDER):
            rules.covariance[i, i] = PRIOR_VARIANCE
    rules.unit = state.tape.unit
    conclude_from_guess(state)


def describe(state: Record) -> Explanation:
    model = state["model"]
    terms = zip(model["rules"]["weights"][: model["params"]["order"]], model["context"]["lags"], strict=False)
    steps = [f"{weight:+.3f} times the change {age} back, {number(lag)}" for age, (weight, lag) in enumerate(terms, 1)]
    return Explanation([], [], steps)
