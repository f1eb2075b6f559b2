"""Ridge regression of one target with forgetting, by one Gauss-Seidel sweep for each sample.

With A = X'WX and b = X'Wr as running sums, and d the weights less their priors, each sweep sets

    d_j += (b_j - sum_k A_jk d_k - penalty_j d_j) / (A_jj + penalty_j)

which is coordinate descent (Friedman, Hastie and Tibshirani 2010). It tracks the solution without ever factoring A.
"""

from stream_fts.jit import Floats, Layout, Record, inner, layout


def coordinate_descent_layout(features: int) -> Layout:
    """`shifts` is d, so a blank record predicts with the priors. `moments` is b and `products` is A."""
    return layout(shifts=("<f8", features), moments=("<f8", features), products=("<f4", (features, features)))


@inner
def update_weights(
    state: Record, features: Floats, residual: float, weight: float, penalties: Floats, keep: float
) -> None:
    """Add a sample. `residual` is its target less what the priors predicted."""
    shifts, moments, products = state.shifts, state.moments, state.products
    for j in range(len(features)):
        if products[j, j] < 1e-20 and features[j] == 0:
            continue  # Idle, as the quote's features are for most symbols.
        scaled = weight * features[j]
        rest = moments[j] = moments[j] * keep + scaled * residual
        for k in range(len(features)):
            product = products[j, k] * keep + scaled * features[k]
            # Flushed before it turns subnormal in 32 bits.
            products[j, k] = product if abs(product) > 1e-25 else 0.0
            rest -= product * shifts[k]
        shifts[j] += (rest - penalties[j] * shifts[j]) / (products[j, j] + penalties[j])
