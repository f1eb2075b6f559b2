"""Fuzzy logical relationship groups of any order (Chen 1996), in a hash table of fixed size.

A group holds what has followed one pattern. A pattern is a sequence of set numbers, packed in one integer with the
latest in the lowest bits. When a new pattern finds no free entry, it replaces the least recently used of those probed.
"""

from stream_fts.jit import Record, inner, layout

BITS = 5
"""For each set of a pattern, which allows 32 sets."""
CAPACITY = 1024
"""Groups for each symbol, at 64 bytes each."""
PROBES = 16
"""The longest linear probe, which keeps a lookup O(1)."""
MEMORY = 1000.0
"""The most transitions that a group's mean weighs, so that an endless stream is forgotten."""

GROUP = layout(
    key="<i8",
    used="<i8",
    count="<f8",
    mean="<f8",
    latest="<i8",
    successors="<i8",
    down="<f8",
    up="<f8",
)
"""`successors` has a bit for each set that has followed, and `latest` is the last. Each model defines `mean`."""
GROUPS = layout(clock="<i8", empty=GROUP, table=(GROUP, CAPACITY))


@inner
def key_of(pattern: int, order: int) -> int:
    """Name the group of the latest `order` sets of a pattern. No key is 0."""
    return (pattern & ((1 << BITS * order) - 1)) << 4 | order


def sets_of(key: int) -> list[int]:
    """The left-hand side of a group, oldest set first."""
    return [key >> 4 + BITS * age & (1 << BITS) - 1 for age in reversed(range(key & 15))]


@inner
def _index_of(groups: Record, key: int) -> int:
    """Where the key is, or else where it would go. The hash is Knuth's multiplicative one."""
    home = key % 1_000_000_007 * 2_654_435_761 >> 20
    stalest = home % CAPACITY
    for probe in range(PROBES):
        index = (home + probe) % CAPACITY
        group = groups.table[index]
        if group.key == key or group.key == 0:
            return index
        if group.used < groups.table[stalest].used:
            stalest = index
    return stalest


@inner
def find_group(groups: Record, key: int) -> Record:
    """The key's group. Its count is 0 if the pattern has not been seen."""
    group = groups.table[_index_of(groups, key)]
    return group if group.key == key else groups.empty


@inner
def add_transition(groups: Record, key: int, successor: int) -> Record:
    """Count a transition in its group, and return the group."""
    group = groups.table[_index_of(groups, key)]
    if group.key != key:
        group.key, group.successors = key, 0
        group.count = group.mean = group.down = group.up = 0.0
    groups.clock += 1
    group.used, group.latest = groups.clock, successor
    group.count += 1
    group.successors |= 1 << successor
    return group


@inner
def update_mean(group: Record, value: float) -> None:
    """mean += (value - mean) / min(count, MEMORY), for the latest transition's value."""
    group.mean += (value - group.mean) / min(group.count, MEMORY)
