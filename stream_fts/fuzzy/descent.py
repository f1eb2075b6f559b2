"""Ridge regression of one target with forgetting, by one sweep of coordinate descent for each case."""

from stream_fts.jit import Floats, Layout, Record, inner, layout


def descent_layout(terms: int) -> Layout:
    """`shifts` are the weights less their priors, so a blank record says what the priors say."""
    return layout(shifts=("<f8", terms), moments=("<f8", terms), products=("<f4", (terms, terms)))


@inner
def descend(state: Record, terms: Floats, residual: float, weight: float, penalties: Floats, keep: float) -> None:
    """Take in a case. `residual` is its target less what the priors said."""
    shifts, moments, products = state.shifts, state.moments, state.products
    for j in range(len(terms)):
        if products[j, j] < 1e-20 and terms[j] == 0:
            continue  # Idle, as the quote's terms are for most symbols.
        scaled = weight * terms[j]
        rest = moments[j] = moments[j] * keep + scaled * residual
        for k in range(len(terms)):
            product = products[j, k] * keep + scaled * terms[k]
            products[j, k] = product if abs(product) > 1e-25 else 0.0
            rest -= product * shifts[k]
        shifts[j] += (rest - penalties[j] * shifts[j]) / (products[j, j] + penalties[j])
