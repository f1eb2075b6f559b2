"""Ridge regression of three targets on shared terms, from running sums with forgetting.

Unlike recursive least squares, its penalty does not fade, so a term that stays constant for hours cannot
wind the weights up.
"""

import math

from stream_fts.jit import Floats, Layout, Record, inner, layout

TARGETS = 3
BLOCK = 4
"""Cases are summed this many at a time, which saves most of the memory traffic."""


def ridge_layout(terms: int) -> Layout:
    """A case is a row of targets and then terms, so a stored one can take more terms later.

    `products` holds their cross-products: a row for each target, and then the terms' lower triangle.
    Each function takes the number of terms in use, which may only grow.
    """
    width = TARGETS + terms
    return layout(
        cases="<i8",
        block=("<f8", (BLOCK, width)),
        weights=("<f8", (TARGETS, terms)),
        products=("<f8", (width, terms)),
        factor=("<f8", (width, terms)),
    )


@inner
def open_case(ridge: Record) -> int:
    """The row of `block` in which the caller writes the terms now, and the targets once they are known."""
    row: int = ridge.cases % BLOCK
    return row


@inner
def estimate(ridge: Record, terms: int) -> tuple[float, float, float]:
    case, weights = ridge.block[open_case(ridge)], ridge.weights
    first = second = third = 0.0
    for j in range(terms):
        first += weights[0, j] * case[TARGETS + j]
        second += weights[1, j] * case[TARGETS + j]
        third += weights[2, j] * case[TARGETS + j]
    return first, second, third


@inner
def close_case(ridge: Record, terms: int, weight: float) -> None:
    if weight != 1:
        case, root = ridge.block[open_case(ridge)], math.sqrt(weight)
        for i in range(TARGETS + terms):
            case[i] *= root
    ridge.cases += 1
    if ridge.cases % BLOCK == 0:
        block, products = ridge.block, ridge.products
        for i in range(TARGETS + terms):
            a, b, c, d = block[0, i], block[1, i], block[2, i], block[3, i]
            for j in range(terms if i < TARGETS else i + 1 - TARGETS):
                k = TARGETS + j
                products[i, j] += (a * block[0, k] + b * block[1, k]) + (c * block[2, k] + d * block[3, k])


@inner
def _eliminate(ridge: Record, row: int, j: int, keep: float) -> float:
    """Fade one sum, and return what the earlier terms leave of it."""
    products, factor = ridge.products, ridge.factor
    # Flushing keeps a term that has been idle for days out of slow subnormal numbers.
    products[row, j] = products[row, j] * keep if abs(products[row, j]) > 1e-100 else 0.0
    rest: float = products[row, j]
    for k in range(j):
        rest -= factor[row, k] * factor[TARGETS + j, k]
    return rest


@inner
def refit(ridge: Record, terms: int, penalties: Floats, firmness: float, priors: Floats, keep: float) -> None:
    """Fade the sums, then solve the normal equations by Cholesky's method.

    The first target's weights are pulled toward `priors`, and the others' toward zero, by `firmness` times
    `penalties`. The target rows are factored along with the terms, which is the forward substitution.
    """
    factor, weights = ridge.factor, ridge.weights
    for j in range(terms):
        penalty = firmness * penalties[j]
        factor[TARGETS + j, j] = scale = 1 / math.sqrt(_eliminate(ridge, TARGETS + j, j, keep) + penalty)
        for row in range(TARGETS + j + 1, TARGETS + terms):
            factor[row, j] = _eliminate(ridge, row, j, keep) * scale
        for target in range(TARGETS):
            factor[target, j] = (_eliminate(ridge, target, j, keep) + (target == 0) * penalty * priors[j]) * scale
    for j in range(terms - 1, -1, -1):
        for target in range(TARGETS):
            rest = factor[target, j]
            for k in range(j + 1, terms):
                rest -= factor[TARGETS + k, j] * weights[target, k]
            weights[target, j] = rest * factor[TARGETS + j, j]
