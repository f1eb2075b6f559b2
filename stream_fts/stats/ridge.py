"""Ridge regression (Hoerl and Kennard 1970) of three targets on shared features, from running sums with forgetting.

For each target, the weights w solve (X'X + P) w = X'y + P w0, with a diagonal penalty P and prior weights w0.
Unlike in recursive least squares the penalty does not fade, so a feature that stays constant for hours cannot
wind the weights up.
"""

import math

from stream_fts.jit import Floats, Layout, Record, inner, layout

TARGETS = 3
BLOCK = 4
"""Samples are summed this many at a time, which saves most of the memory traffic."""


def ridge_layout(features: int) -> Layout:
    """A sample is a row of targets and then features, so that a stored one can take more features later.

    `products` holds X'y, a row for each target, and then the lower triangle of X'X. Each function below takes the
    number of features in use, which may only grow.
    """
    width = TARGETS + features
    return layout(
        samples="<i8",
        block=("<f8", (BLOCK, width)),
        weights=("<f8", (TARGETS, features)),
        products=("<f8", (width, features)),
        factor=("<f8", (width, features)),
    )


@inner
def open_sample(ridge: Record) -> int:
    """The row of `block` in which the caller writes the features now, and the targets once they are known."""
    return int(ridge.samples % BLOCK)


@inner
def predict_targets(ridge: Record, features: int) -> tuple[float, float, float]:
    """w . x for each target, from the open sample's features."""
    sample, weights = ridge.block[open_sample(ridge)], ridge.weights
    first = second = third = 0.0
    for j in range(features):
        first += weights[0, j] * sample[TARGETS + j]
        second += weights[1, j] * sample[TARGETS + j]
        third += weights[2, j] * sample[TARGETS + j]
    return first, second, third


@inner
def close_sample(ridge: Record, features: int, weight: float) -> None:
    """Add the open sample to the sums, with this weight."""
    if weight != 1:
        sample, root = ridge.block[open_sample(ridge)], math.sqrt(weight)
        for i in range(TARGETS + features):
            sample[i] *= root
    ridge.samples += 1
    if ridge.samples % BLOCK == 0:
        block, products = ridge.block, ridge.products
        for i in range(TARGETS + features):
            a, b, c, d = block[0, i], block[1, i], block[2, i], block[3, i]
            # A loop that starts at zero and has one length compiles to vector instructions. That outweighs the zeros
            # that it adds above the diagonal.
            for j in range(features):
                k = TARGETS + j
                total = (a * block[0, k] + b * block[1, k]) + (c * block[2, k] + d * block[3, k])
                products[i, j] += total if i < TARGETS or k <= i else 0.0


@inner
def _eliminate(ridge: Record, row: int, j: int, keep: float) -> float:
    """Apply forgetting to one sum, and subtract the earlier features' part: one entry of Cholesky's method."""
    products, factor = ridge.products, ridge.factor
    # Flushing keeps a feature that has been idle for days out of slow subnormal numbers.
    products[row, j] = products[row, j] * keep if abs(products[row, j]) > 1e-100 else 0.0
    rest: float = products[row, j]
    for k in range(j):
        rest -= factor[row, k] * factor[TARGETS + j, k]
    return rest


@inner
def refit(ridge: Record, features: int, penalties: Floats, strength: float, priors: Floats, keep: float) -> None:
    """Multiply the sums by `keep`, then solve the normal equations by Cholesky's method.

    P is `strength` times `penalties`. w0 is `priors` for the first target, and zero for the others. The targets' rows
    are factored along with the features', which is the forward substitution.
    """
    factor, weights = ridge.factor, ridge.weights
    for j in range(features):
        penalty = strength * penalties[j]
        factor[TARGETS + j, j] = scale = 1 / math.sqrt(_eliminate(ridge, TARGETS + j, j, keep) + penalty)
        for row in range(TARGETS + j + 1, TARGETS + features):
            factor[row, j] = _eliminate(ridge, row, j, keep) * scale
        for target in range(TARGETS):
            factor[target, j] = (_eliminate(ridge, target, j, keep) + (target == 0) * penalty * priors[j]) * scale
    for j in range(features - 1, -1, -1):
        for target in range(TARGETS):
            rest = factor[target, j]
            for k in range(j + 1, features):
                rest -= factor[TARGETS + k, j] * weights[target, k]
            weights[target, j] = rest * factor[TARGETS + j, j]
