"""The tree of fuzzy logical relationships of several orders (after Li et al. 2016), on changes.

A path begins with the size of the latest change. Each level below adds one older change, signed by the side of the
last move, so a pattern and its mirror image share a node. The nodes are stored level by level.
"""

from stream_fts.fuzzy.outcomes import OUTCOME_SUMS, Estimate, add_outcome, shrunk_estimate
from stream_fts.jit import Record, inner, layout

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
