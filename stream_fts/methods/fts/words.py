"""The default model in words. Rules are told for a last move upward; each also holds mirrored."""

from collections import defaultdict
from collections.abc import Iterator

from stream_fts.core.book import PLACES, UNQUOTED
from stream_fts.core.tape import LARGE, LATER, SLOW
from stream_fts.core.words import Explanation, Rule, number, size_words, triangles
from stream_fts.fuzzy.outcomes import PRIOR
from stream_fts.fuzzy.ridge import BLOCK, TARGETS
from stream_fts.jit import Record
from stream_fts.methods.fts.terms import TERMS

_PLACES = ("", "below the bid", "at the bid", "inside the quote", "at the ask", "above the ask")
_RULES = ("the tree", "the groups")


def describe(state: Record) -> Explanation:
    model = state["model"]
    count = int(model["partition"]["size"])
    if not count:
        return Explanation([], [], [])
    peaks = model["partition"]["knots"][:count].tolist()
    sizes = [f"{word} ".removeprefix("any ") for word in size_words(count - 1)]
    names = [f"{size}fall" for size in reversed(sizes)] + ["flat"] + [f"{size}rise" for size in sizes]
    sets = triangles(names, [-peak for peak in peaks[:0:-1]] + peaks)
    rules = [*_tree_rules(model, names), *_group_rules(model, names)]
    return Explanation(sets, [rule for rule in rules if rule.count], _steps(state, names), mirrored=True)


def _rule(when: str, outcomes: Record) -> Rule:
    """Strength is the squared error that the rule removes, shrunk so that a few wild cases count for little."""
    cases, change, onward, back = outcomes.item()
    share = 1 / max(cases, 1.0)
    then = f"{number(change * share)} (up {onward * share:.0%}, down {back * share:.0%})"
    return Rule(when, then, round(cases), cases * (change / (cases + PRIOR)) ** 2)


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
        yield from map(_rule, patterns, model["rules"]["tree"]["nodes"])


def _situation(flags: int) -> str:
    trade = "a large trade" if flags & LARGE else "a small trade"
    time, pace = "a new" if flags & LATER else "the same", "slow" if flags & SLOW else "fast"
    return f"{trade} at {time} time, in {pace} trading"


def _group_rules(model: Record, names: list[str]) -> Iterator[Rule]:
    for size in range(len(names) // 2 + 1 if model["params"]["groups"] else 0):
        for situation, outcomes in enumerate(model["rules"]["groups"][size]):
            yield _rule(f"{_latest(names, size)} on {_situation(situation << 1)}", outcomes)
        for place in range(UNQUOTED + 1, PLACES):
            yield _rule(f"{_latest(names, size)} on a trade {_PLACES[place]}", model["rules"]["by_place"][size, place])


def _steps(state: Record, names: list[str]) -> list[str]:
    model, mixer = state["model"], state["mixer"]
    context, ridge = model["context"], mixer["ridge"]
    labels = model["rules"]["tree"]["labels"][: model["params"]["order"]].tolist()
    pattern = ", then ".join(names[len(names) // 2 + label] for label in reversed(labels))
    parts = ridge["weights"][0] * ridge["block"][ridge["cases"] % BLOCK][TARGETS:] * mixer["unit"] * mixer["side"]
    sums: dict[str, float] = defaultdict(float)
    for term, part in zip(TERMS, parts.tolist(), strict=True):
        sums[term.name] += part
    shares = {name: sums.pop(name) for name in _RULES}
    shares |= {name: sums.pop(name) for name in sorted(sums, key=lambda name: -abs(sums[name]))[:3]}
    shares["all other terms"] = sum(sums.values())
    move = float(state["outlook"]["move"])
    trusted = move / mixer["move"] if mixer["move"] else 0.0
    if trusted != 1:
        shares[f"following them only {trusted:.0%} of the way, as their record justifies"] = move - parts.sum()
    place = state["book"]["place"]
    return [
        f"The latest changes were {pattern}: the tree expects {number(context['tree'][0] * context['side'])}.",
        f"It was {_situation(context['situation'] << 1)}: "
        f"the groups expect {number(context['groups'][0] * context['side'])}.",
        *([] if place == UNQUOTED else [f"It traded {_PLACES[place]}."]),
        *(f"{number(share)} comes from {source}." for source, share in shares.items()),
    ]
