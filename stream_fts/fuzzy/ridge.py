"""Ridge regression of three targets on shared terms, from running sums with forgetting.

Unlike recursive least squares, its penalty does not fade, so a term that stays constant for hours cannot
wind the weights up.
"""

import math

from stream_fts.jit import Floats, Record, inner, layout

TERMS = 20
TARGETS = 3
WIDTH = TERMS + TARGETS
BLOCK = 4
"""Cases are summed this many at a time, which saves most of the memory traffic."""

RIDGE = layout(
    cases="<i8",
    block=("<f8", (BLOCK, WIDTH)),
    weights=("<f8", (TARGETS, TERMS)),
    products=("<f8", (WIDTH, TERMS)),
    factor=("<f8", (WIDTH, TERMS)),
)
"""A case is a row of terms, then targets. `products` holds the lower triangle of their cross-products."""


@inner
def open_case(ridge: Record) -> Floats:
    """The row in which the caller writes the terms now, and the targets once they are known."""
    row: Floats = ridge.block[ridge.cases % BLOCK]
    return row


@inner
def estimate(ridge: Record) -> tuple[float, float, float]:
    terms, weights = open_case(ridge), ridge.weights
    first = second = third = 0.0
    for j in range(TERMS):
        first += weights[0, j] * terms[j]
        second += weights[1, j] * terms[j]
        third += weights[2, j] * terms[j]
    return first, second, third


@inner
def close_case(ridge: Record) -> None:
    ridge.cases += 1
    if ridge.cases % BLOCK == 0:
        block, products = ridge.block, ridge.products
        for i in range(WIDTH):
            a, b, c, d = block[0, i], block[1, i], block[2, i], block[3, i]
            for j in range(min(i + 1, TERMS)):
                products[i, j] += (a * block[0, j] + b * block[1, j]) + (c * block[2, j] + d * block[3, j])


@inner
def refit(ridge: Record, penalties: Floats, keep: float) -> None:
    """Fade the sums, then solve the normal equations by Cholesky's method.

    The target rows are factored along with the terms, which is the forward substitution.
    """
    products, factor, weights = ridge.products, ridge.factor, ridge.weights
    for j in range(TERMS):
        scale = 0.0
        for i in range(j, WIDTH):
            # Flushing keeps a term that has been idle for days out of slow subnormal numbers.
            products[i, j] = products[i, j] * keep if abs(products[i, j]) > 1e-100 else 0.0
            rest = products[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if i == j:
                factor[j, j] = scale = 1 / math.sqrt(rest + penalties[j])
            else:
                factor[i, j] = rest * scale
    for j in range(TERMS - 1, -1, -1):
        for target in range(TARGETS):
            rest = factor[TERMS + target, j]
            for k in range(j + 1, TERMS):
                rest -= factor[k, j] * weights[target, k]
            weights[target, j] = rest * factor[j, j]
