"""Rules on changes: what has followed each antecedent, with estimates that are shrunk toward a more general rule.

Changes are signed by the last move: a positive one continues it, and a negative one reverses it.

The tree holds fuzzy logical relationships of several orders (after Li et al. 2016). A path begins with the size of the
latest change. Each level below adds one older change, signed by the side of the last move, so a pattern and its mirror
image share a node. The nodes are stored level by level.
"""

from typing import TypeAlias

from stream_fts.jit import Record, inner, layout

FORGETTING = 0.001
"""A memory of 1,000 samples, which makes a rule time-variant."""
PRIOR_SAMPLES = 20.0
"""A rule needs this many samples to count as much as the more general rule above it."""

OUTCOME_SUMS = layout(samples="<f8", change="<f8", continuations="<f8", reversals="<f8")
"""Sums with forgetting: of the membership grades, and of those times the change and times each direction."""

Estimate: TypeAlias = tuple[float, float, float]
"""The expected change, and the probabilities of a continuation and of a reversal."""


@inner
def add_outcome(outcomes: Record, change: float, grade: float) -> None:
    """Each sum S becomes S (1 - FORGETTING g) + g x, where g is how strongly the rule fired."""
    keep = 1 - FORGETTING * grade
    outcomes.samples = outcomes.samples * keep + grade
    outcomes.change = outcomes.change * keep + grade * change
    outcomes.continuations = outcomes.continuations * keep + grade * (change > 0)
    outcomes.reversals = outcomes.reversals * keep + grade * (change < 0)


@inner
def shrunk_estimate(outcomes: Record, general: Estimate) -> Estimate:
    """(S + k general) / (samples + k) with k = PRIOR_SAMPLES: the m-estimate (Cestnik 1990)."""
    share = 1 / (outcomes.samples + PRIOR_SAMPLES)
    return (
        (outcomes.change + PRIOR_SAMPLES * general[0]) * share,
        (outcomes.continuations + PRIOR_SAMPLES * general[1]) * share,
        (outcomes.reversals + PRIOR_SAMPLES * general[2]) * share,
    )


@inner
def interpolate(low: Estimate, high: Estimate, grade: float) -> Estimate:
    """Defuzzify two neighbouring rules: (1 - grade) low + grade high."""
    return (
        low[0] + grade * (high[0] - low[0]),
        low[1] + grade * (high[1] - low[1]),
        low[2] + grade * (high[2] - low[2]),
    )


MAX_DEPTH = 4
MAX_NODES = 512
"""Enough for depth 3 with nine sets, or depth 4 with five."""

TREE = layout(labels=("<i8", MAX_DEPTH), path=("<i8", MAX_DEPTH), nodes=(OUTCOME_SUMS, MAX_NODES))
"""`labels` are the sets of the latest changes, newest first: 0 is flat, and the sign is the direction."""


@inner
def follow_path(tree: Record, label: int, side: int, sizes: int, depth: int) -> None:
    """Take in the set of a new change, and find the nodes that now apply."""
    for age in range(MAX_DEPTH - 1, 0, -1):
        tree.labels[age] = tree.labels[age - 1]
    tree.labels[0] = label
    branches = 2 * sizes - 1
    first, width, offset = 0, sizes, abs(label)
    tree.path[0] = offset
    for age in range(1, depth):
        first, width = first + width, width * branches
        offset = offset * branches + tree.labels[age] * side + sizes - 1
        tree.path[age] = first + offset


@inner
def update_path(tree: Record, change: float, depth: int) -> None:
    """Add the change that followed to each node of the present path."""
    for age in range(depth):
        add_outcome(tree.nodes[tree.path[age]], change, 1.0)


@inner
def path_estimate(tree: Record, depth: int) -> Estimate:
    """The deepest node's estimate, with each order shrunk toward the order below it."""
    estimate = (0.0, 0.0, 0.0)
    for age in range(depth):
        estimate = shrunk_estimate(tree.nodes[tree.path[age]], estimate)
    return estimate
