"""A member's linear model: the move from its last trade to its next is sum of (prior_j + shift_j) feature_j.

The features are in the member's own price. They form four parts: its own forecast, its references' moves, its basis and
its quote. The middle two are multiplied by `reference_weight`, so that references which do not help are ignored.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from stream_fts.jit import Floats, Record, Records, inner
from stream_fts.marks.records import NOBODY
from stream_fts.marks.references import move_between, move_of, spacing
from stream_fts.stats.ewma import FLUSH_BELOW, MAX_SCALES, clamp, ewma


class Prior(NamedTuple):
    """A thin contract never has the samples to learn its weights, so each starts from what is usual."""

    weight: float
    penalty: float


FORECAST_MOVE, REFERENCE_MOVE, BUSIER_REFERENCE_MOVE, MARKET_AFTER, MARKET_BEFORE, SAME_STAMP = range(6)
BASIS, LONG_BASIS, MARKET_BASIS, INTO_QUOTE, TO_MID, IMBALANCE = range(6, 12)
_PRIORS = (
    Prior(1.0, 20),  # the member's own forecast
    Prior(0.5, 30),  # its reference's move
    Prior(0.35, 30),  # the same, if the reference is the busier
    Prior(0.3, 30),  # the market's move since the reference's last update
    Prior(0.15, 30),  # and until then
    Prior(0.1, 30),  # the market's move within the stamp of the last trade
    Prior(0.3, 30),  # the way back to the usual ratio to the reference
    Prior(0.2, 30),  # the same, with a longer memory
    Prior(0.03, 100),  # the way back to the usual ratio to the market
    Prior(0.7, 10),  # the way from all that into the latest quote
    Prior(0.4, 10),  # and on to its mid
    Prior(0.1, 30),  # the sizes quoted
)
PRIORS, PENALTIES = np.array(_PRIORS, np.float64).T.copy()
KEEP = 0.9985
"""A memory of about 670 trades."""
HUBER_THRESHOLD = 3.0
"""An error of over this many usual ones counts for less, by Huber's weight (1964)."""
MAX_LOG_ODDS = 8.0
"""Bounded, so that a few dozen trades can reverse the verdict on the references."""
LOG_ODDS_DRIFT = 0.008
"""Taken off for each sample, so that references which explain next to nothing are dropped."""
QUIETER_MONTH_LOG_ODDS = 3.0
"""The prior for a quieter month of a product, which nearly always follows the busiest."""

POOLED_SPACING, POOLED_TRADES, POOLED_GAIN = 100.0, 10_000, 4
"""The family's mean log odds go by its last 10,000 trades, with thin members weighted up. The mean of many members is
surer than one's own, so it is multiplied."""
SIGMOID_HEIGHT, SIGMOID_WIDTH = 0.53, 4
"""0.5 + h z / sqrt(w + z^2) is close to the logistic function, and needs no exp, which rounds differently by
machine."""
VARIANCE_RATE, MIN_RELATIVE_VARIANCE = 0.02, 1e-4
"""The error variance goes by about 50 trades. Its floor, beside the largest feature squared, protects the 32-bit
sums."""
MARKET_RATIO_RATE = 0.3
"""As for the shorter memory of the basis."""
MAX_HALF_SPREAD = 2
"""In scales. The sizes of a wide quote say no more than those of a narrow one."""
MAX_BETA, BETA_PRIOR_SAMPLES = 3.0, 10
"""A beta from few trades is bounded, and shrunk toward zero by n / (n + 10)."""

Parts: TypeAlias = tuple[float, float, float, float]
"""The moves expected from the own forecast, the references' moves, the basis, and the quote."""


@inner
def start_features(family: Record, member: Record, is_leader: bool) -> None:
    """Write the features that are fixed once the stamp of a trade is over."""
    features = member.features
    if is_leader or member.market_level == 0 or member.suspect_prints:
        return
    ratio = member.price / family.level
    member.market_ratio = ewma(member.market_ratio, ratio, MARKET_RATIO_RATE) if member.market_ratio else ratio
    features[SAME_STAMP] = move_between(family.level, family.level_before, member.price)
    features[MARKET_BASIS] = clamp(member.market_ratio * family.level - member.price, MAX_SCALES * member.move_scale)


@inner
def update_features(family: Record, members: Records, member: Record, is_leader: bool) -> None:
    """Write the features that follow the market and the chosen reference."""
    features, market = member.features, 0.0
    if member.market_level == 0:
        member.market_level = 0.0 if members[family.busiest[0]].suspect_prints else family.level
    elif not is_leader:
        market = move_between(family.level, member.market_level, member.price)
    features[MARKET_AFTER], features[MARKET_BEFORE] = market, 0.0
    reference = member.references[member.chosen_reference]
    if reference.number == NOBODY:
        return
    other = members[reference.number]
    move, after = move_of(reference, other, member)
    busier = member.spacing / (member.spacing + spacing(family, other))
    features[REFERENCE_MOVE], features[BUSIER_REFERENCE_MOVE] = move * after, move * busier
    features[BASIS], features[LONG_BASIS] = reference.basis_gap[0] * busier, reference.basis_gap[1] * busier
    if market != 0 and other.updated_at > member.traded:
        features[MARKET_AFTER] = move_between(family.level, other.market_at_update, member.price)
        features[MARKET_BEFORE] = market - features[MARKET_AFTER]


@inner
def _weighted_sum(member: Record, first: int, last: int) -> float:
    total = 0.0
    for j in range(first, last):
        total += (PRIORS[j] + member.linear.shifts[j]) * member.features[j]
    return total


@inner
def parts_of(member: Record) -> Parts:
    return (
        _weighted_sum(member, FORECAST_MOVE, REFERENCE_MOVE),
        _weighted_sum(member, REFERENCE_MOVE, BASIS) * member.reference_weight,
        _weighted_sum(member, BASIS, INTO_QUOTE) * member.reference_weight,
        _weighted_sum(member, INTO_QUOTE, IMBALANCE + 1),
    )


@inner
def write_quote_features(member: Record, bid: float, ask: float, imbalance: float) -> None:
    """A quote is news only where it differs from what the other features already predict."""
    features, (forecast, followed, basis, _) = member.features, parts_of(member)
    expected = member.price + forecast + followed + basis
    nearest = max(bid, min(ask, expected))
    features[INTO_QUOTE], features[TO_MID] = nearest - expected, (bid + ask) / 2 - nearest
    features[IMBALANCE] = imbalance * min((ask - bid) / 2, MAX_HALF_SPREAD * member.move_scale)


@inner
def quoted_value(member: Record, bid: float, ask: float) -> float:
    """The value that a quote gives its member. It uses no reference, or two members would feed back on each other."""
    expected = member.price + member.forecast_move
    nearest = max(bid, min(ask, expected))
    into, on = (PRIORS[INTO_QUOTE] + member.linear.shifts[INTO_QUOTE], PRIORS[TO_MID] + member.linear.shifts[TO_MID])
    return float(expected + into * (nearest - expected) + on * ((bid + ask) / 2 - nearest))


@inner
def update_reference_weight(family: Record, member: Record) -> None:
    """A sigmoid of the log odds. A member that is no quieter month has the mean of those like it as its prior."""
    if not member.is_quieter_month and member.samples:
        family.usual_log_odds = ewma(
            family.usual_log_odds, member.log_odds, min(member.spacing, POOLED_SPACING) / POOLED_TRADES
        )
    log_odds = member.log_odds + (
        QUIETER_MONTH_LOG_ODDS
        if member.is_quieter_month
        else clamp(POOLED_GAIN * family.usual_log_odds, QUIETER_MONTH_LOG_ODDS / 2)
    )
    member.reference_weight = max(
        0.0, min(1.0, 0.5 + SIGMOID_HEIGHT * log_odds / math.sqrt(SIGMOID_WIDTH + log_odds * log_odds))
    )


@inner
def _update_weights(state: Record, features: Floats, residual: float, weight: float) -> None:
    """Add a sample to a ridge regression with forgetting, and make one Gauss-Seidel sweep.

    With A = X'WX and b = X'Wr as running sums, and d the weights less their priors, each sweep sets

        d_j += (b_j - sum_k A_jk d_k - penalty_j d_j) / (A_jj + penalty_j)

    which is coordinate descent (Friedman, Hastie and Tibshirani 2010). It tracks the solution without ever factoring A.
    `shifts` is d, `moments` is b and `products` is A. `residual` is the target less what the priors predicted.
    """
    shifts, moments, products = state.shifts, state.moments, state.products
    for j in range(len(features)):
        if products[j, j] < 1e-20 and features[j] == 0:
            continue  # Idle, as the quote's features are for most symbols.
        scaled = weight * features[j]
        rest = moments[j] = moments[j] * KEEP + scaled * residual
        for k in range(len(features)):
            rest -= (products[j, k] * KEEP + scaled * features[k]) * shifts[k]
        # Stored in a loop of its own, which has no running sum and so compiles to vector instructions.
        for k in range(len(features)):
            product = products[j, k] * KEEP + scaled * features[k]
            # Flushed before it turns subnormal in 32 bits.
            products[j, k] = product if abs(product) > 1e-25 else 0.0
        shifts[j] += (rest - PENALTIES[j] * shifts[j]) / (products[j, j] + PENALTIES[j])


@inner
def update_linear_model(member: Record, change: float) -> None:
    """Learn from the trade that followed the features of the last round.

    The log odds grow by the Gaussian log-likelihood ratio r (y - r / 2) / variance, as in Wald's sequential test. There
    r is the move that the references predicted, and y the change less the member's own forecast.
    """
    features, related, expected = member.features, _weighted_sum(member, REFERENCE_MOVE, INTO_QUOTE), 0.0
    error = change - _weighted_sum(member, FORECAST_MOVE, IMBALANCE + 1)
    member.samples += 1
    weight = min(1.0, HUBER_THRESHOLD * member.deviation / abs(error)) if member.deviation > 0 and error != 0 else 1.0
    variance = ewma(member.deviation * member.deviation, weight * error * error, max(1 / member.samples, VARIANCE_RATE))
    member.deviation = math.sqrt(variance)
    if variance > FLUSH_BELOW:
        gain = (
            weight * related * (change - _weighted_sum(member, FORECAST_MOVE, REFERENCE_MOVE) - related / 2) / variance
        )
        member.log_odds = clamp(member.log_odds + gain - LOG_ODDS_DRIFT, MAX_LOG_ODDS)
    largest = 0.0
    for j in range(len(features)):
        expected, largest = expected + PRIORS[j] * features[j], max(largest, abs(features[j]))
    # No sample may be so exact that the sums lose their precision.
    variance = max(variance, MIN_RELATIVE_VARIANCE * largest * largest)
    if variance > FLUSH_BELOW:
        _update_weights(member.linear, features, change - expected, weight / variance)
    market = features[MARKET_AFTER] + features[MARKET_BEFORE]
    member.market_xy = ewma(member.market_xy, market * change, 1 - KEEP)
    member.market_xx = ewma(member.market_xx, market * market, 1 - KEEP)
    if member.market_xx > 0:
        member.beta = (
            clamp(member.market_xy / member.market_xx, MAX_BETA)
            * member.samples
            / (member.samples + BETA_PRIOR_SAMPLES)
        )
