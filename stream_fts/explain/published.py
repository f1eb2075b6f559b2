"""The five published methods in words."""

from itertools import pairwise

from stream_fts.explain.words import Explanation, Rule, level_words, size_words, triangles
from stream_fts.fuzzy.groups import key_of, sets_of
from stream_fts.jit import Record
from stream_fts.methods.settings import Settings


def describe(model: Record, settings: Settings) -> Explanation:
    knots = model["partition"]["knots"][: model["partition"]["size"] + 1].tolist()
    peaks = [(low + high) / 2 for low, high in pairwise(knots)]
    words = level_words(len(peaks)) if settings.on == "levels" else _change_words(knots)
    sets = triangles([f"A{i} {word}" for i, word in enumerate(words, 1)], peaks)
    value = settings.on.removesuffix("s")
    context = model["context"]
    key = key_of(int(context["pattern"]), min(settings.order, int(context["depth"])))
    steps = [f"The latest {settings.on} were in {_pattern(key)}."]
    if settings.model == "atvf":
        rules = []
        steps.append(f"It keeps no rules: the window of {model['rules']['flag'] + 1} and its neighbour compete.")
    else:
        by_key = {int(group["key"]): _rule(group, settings) for group in model["rules"]["table"] if group["key"]}
        rules = list(by_key.values())
        own = by_key.get(key)
        steps.append(f"That pattern was followed {own.count:,} times by {own.then}." if own else "That pattern is new.")
    return Explanation(sets, rules, [*steps, f"The next {value} is put at {model['guess']:.8g}."])


def _change_words(knots: list[float]) -> list[str]:
    falls, rises = sum(high < 0 for high in knots[1:]), sum(low > 0 for low in knots[:-1])
    flats = len(knots) - 1 - falls - rises
    down = [f"{word} fall" for word in reversed(size_words(falls))]
    up = [f"{word} rise" for word in size_words(rises)]
    return [word.removeprefix("any ") for word in down + ["about flat"] * flats + up]


def _pattern(key: int) -> str:
    return ", ".join(f"A{label + 1}" for label in sets_of(key))


def _rule(group: Record, settings: Settings) -> Rule:
    count = int(group["count"])
    if settings.model == "tree":
        then = f"down {group['down']:.0f}, flat {count - group['down'] - group['up']:.0f}, up {group['up']:.0f}"
    else:
        successors = [f"A{label + 1}" for label in range(32) if int(group["successors"]) >> label & 1]
        then = f"{', '.join(successors)}, worth {group['mean']:.6g}"
    return Rule(_pattern(int(group["key"])), then, count, count)
