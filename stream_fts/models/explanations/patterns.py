"""The explanation of a model that builds on `patterns`: its intervals, its latest pattern and its groups."""

from collections.abc import Callable
from itertools import pairwise

from stream_fts.fuzzy.groups import key_of, sets_of
from stream_fts.jit import Record
from stream_fts.models.explanations import Explanation, Rule, level_names, size_names, triangles


def describe_pattern(model: Record, rules: list[Rule], verdict: str) -> Explanation:
    """The intervals and the latest pattern. `verdict` says what the model made of that pattern."""
    if not model["partition"]["size"]:
        return Explanation([], [], [])
    knots = model["partition"]["knots"][: model["partition"]["size"] + 1].tolist()
    peaks = [(low + high) / 2 for low, high in pairwise(knots)]
    value, words = ("level", level_names(len(peaks))) if model["params"]["levels"] else ("change", _change_names(knots))
    sets = triangles([f"A{i} {word}" for i, word in enumerate(words, 1)], peaks)
    latest = f"The latest {value}s were in {_pattern(_latest_key(model))}."
    return Explanation(sets, rules, [latest, verdict, f"The next {value} is put at {model['prediction']:.8g}."])


def successors(group: Record) -> str:
    names = [f"A{label + 1}" for label in range(32) if int(group["successors"]) >> label & 1]
    return f"{', '.join(names)}, worth {group['mean']:.6g}"


def describe_groups(state: Record, consequent: Callable[[Record], str] = successors) -> Explanation:
    """The `describe` of a model whose rules are groups."""
    model = state["model"]
    rules = {
        int(group["key"]): Rule(
            _pattern(int(group["key"])), consequent(group), int(group["count"]), int(group["count"])
        )
        for group in model["rules"]["table"]
        if group["key"]
    }
    latest = rules.get(_latest_key(model))
    verdict = (
        f"That pattern was followed {latest.count:,} times by {latest.then}." if latest else "That pattern is new."
    )
    return describe_pattern(model, list(rules.values()), verdict)


def _latest_key(model: Record) -> int:
    return key_of(int(model["context"]["pattern"]), int(min(model["params"]["order"], model["context"]["depth"])))


def _change_names(knots: list[float]) -> list[str]:
    falls, rises = sum(high < 0 for high in knots[1:]), sum(low > 0 for low in knots[:-1])
    flats = len(knots) - 1 - falls - rises
    down = [f"{word} fall" for word in reversed(size_names(falls))]
    up = [f"{word} rise" for word in size_names(rises)]
    return [word.removeprefix("any ") for word in down + ["about flat"] * flats + up]


def _pattern(key: int) -> str:
    return ", ".join(f"A{label + 1}" for label in sets_of(key))
