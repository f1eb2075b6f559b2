"""The default model's explanation. Rules are worded for a last move upward, and each also holds mirrored."""

from collections import defaultdict
from collections.abc import Iterator

from stream_fts.jit import Record
from stream_fts.models.common.tape import LARGE, LATER, LOCATIONS, SLOW, UNQUOTED
from stream_fts.models.explanations import (
    Contribution,
    Explanation,
    Rule,
    outcome_rule,
    signed_number,
    size_names,
    triangles,
)
from stream_fts.models.fts.regression import FEATURES
from stream_fts.stats.ridge import BLOCK, TARGETS
from stream_fts.times import DAILY_GAP_SECONDS

_LOCATIONS = ("", "below the bid", "at the bid", "inside the quote", "at the ask", "above the ask")
_RULES = ("the tree", "the groups")
_NAMED_TERMS = 5


def describe(state: Record) -> Explanation:
    model = state["model"]
    count = int(model["partition"]["size"])
    if not count:
        return Explanation([], [], [])
    peaks = model["partition"]["knots"][:count].tolist()
    sizes = [f"{word} ".removeprefix("any ") for word in size_names(count - 1)]
    names = [f"{size}fall" for size in reversed(sizes)] + ["flat"] + [f"{size}rise" for size in sizes]
    sets = triangles(names, [-peak for peak in peaks[:0:-1]] + peaks)
    rules = [*_tree_rules(model, names), *_group_rules(state, names)]
    contributions = _contributions(state)
    steps = _steps(state, names, contributions)
    return Explanation(sets, [rule for rule in rules if rule.count], steps, mirrored=True, contributions=contributions)


def _latest(names: list[str], size: int) -> str:
    return names[len(names) // 2 + size] if size else "flat after a rise"


def _tree_rules(model: Record, names: list[str]) -> Iterator[Rule]:
    """The nodes lie level by level, each parent's children together."""
    level = [_latest(names, size) for size in range(len(names) // 2 + 1)]
    patterns = list(level)
    for _ in range(model["params"]["order"] - 1):
        level = [f"{older}, then {pattern}" for pattern in level for older in names]
        patterns += level
    if model["params"]["tree"]:
        yield from map(outcome_rule, patterns, model["rules"]["tree"]["nodes"])


def _situation(flags: int, tape: Record) -> str:
    if tape["usual_gap"] > DAILY_GAP_SECONDS:
        volume = "high" if flags & LARGE else "no more than usual"
        return f"a day of {volume} volume" + (", soon after closed days" if flags & SLOW else "")
    trade = "a large trade" if flags & LARGE else "a small trade"
    time, pace = "a new" if flags & LATER else "the same", "slow" if flags & SLOW else "fast"
    return f"{trade} at {time} time, in {pace} trading"


def _group_rules(state: Record, names: list[str]) -> Iterator[Rule]:
    model = state["model"]
    for size in range(len(names) // 2 + 1 if model["params"]["groups"] else 0):
        for situation, outcomes in enumerate(model["rules"]["groups"][size]):
            yield outcome_rule(f"{_latest(names, size)} on {_situation(situation << 1, state['tape'])}", outcomes)
        for location in range(UNQUOTED + 1, LOCATIONS):
            yield outcome_rule(
                f"{_latest(names, size)} on a trade {_LOCATIONS[location]}",
                model["rules"]["by_location"][size, location],
            )


def _contributions(state: Record) -> list[Contribution]:
    """The tree's, the groups', the other terms' from the largest down, and last the shrinkage's."""
    regression, ridge = state["regression"], state["regression"]["ridge"]
    inputs = ridge["block"][ridge["samples"] % BLOCK][TARGETS:]
    terms = ridge["weights"][0] * inputs * regression["move_scale"] * regression["side"]
    sums: dict[str, float] = defaultdict(float)
    for feature, term in zip(FEATURES, terms.tolist(), strict=True):
        sums[feature.name] += term
    parts = sorted(sums, key=lambda name: (name not in _RULES, name in _RULES or -abs(sums[name])))
    shrunk = float(state["outlook"]["move"] - regression["move"])
    return [
        *(Contribution(name, sums[name]) for name in parts if sums[name] or name in _RULES),
        Contribution("shrinkage", shrunk),
    ]


def _steps(state: Record, names: list[str], contributions: list[Contribution]) -> list[str]:
    model, context, regression = state["model"], state["model"]["context"], state["regression"]
    labels = model["rules"]["tree"]["labels"][: model["params"]["order"]].tolist()
    pattern = ", then ".join(names[len(names) // 2 + label] for label in reversed(labels))
    *terms, shrunk = contributions
    shares = {term.part: term.value for term in terms[:_NAMED_TERMS]}
    shares["all other terms"] = sum(term.value for term in terms[_NAMED_TERMS:])
    shrinkage = state["outlook"]["move"] / regression["move"] if regression["move"] else 0.0
    if shrinkage != 1:
        shares[f"following them only {shrinkage:.0%} of the way, as their record justifies"] = shrunk.value
    location, situation = state["book"]["location"], _situation(context["situation"] << 1, state["tape"])
    tree, groups = (signed_number(context[name][0] * context["side"]) for name in ("tree", "groups"))
    return [
        f"The tree's rule for '{pattern}' fired. On average the next change after that has been {tree}.",
        f"The groups' rule for '{situation}' fired. There it has been {groups}.",
        *([] if location == UNQUOTED else [f"It traded {_LOCATIONS[location]}."]),
        "These overlap with each other and with the recent trend, so a regression weighs them all, and may give one "
        "little weight or the opposite sign.",
        *(f"{signed_number(share)} comes from {source}." for source, share in shares.items()),
    ]
