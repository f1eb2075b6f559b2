"""The numbers of the worked example in docs/method.md are the code's, and its formulas give them."""

import doctest
import re
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

from stream_fts.fuzzy.sets import triangles_of
from stream_fts.models import FTS
from stream_fts.models.common.state_store import train
from stream_fts.models.fts.peaks import propose
from stream_fts.stats.ridge import BLOCK, TARGETS
from tests.support import ROOT

PAGE = ROOT / "docs/method.md"
CALM = ([100, 101, 100, 101, 104, 103, 104, 103] * 13)[:100]
PRICES = CALM + [107, 105, 107, 105, 99, 101, 99, 101] * 1100
NAMES = {-3: "large fall", -1: "small fall", 1: "small rise", 3: "large rise"}


def after(ticks):
    model = FTS(intervals=5, order=2, linear=False, warmup=8)
    model.forecast_many(PRICES[:ticks])
    return model


def assert_on_page(*phrases):
    page = " ".join(PAGE.read_text().replace("−", "-").split())
    assert [phrase for phrase in phrases if phrase not in page] == []


def by_hand(*pattern):
    """n and S of what followed this pattern of changes or its mirror image. The first three moves count as flat."""
    changes, n, total = [0, 0, 0, *np.diff(CALM)[3:].tolist()], 0.0, 0.0
    for end in range(len(pattern), len(changes)):
        side = -1 if changes[end - 1] < 0 else 1
        if tuple(side * change for change in changes[end - len(pattern) : end]) == pattern:
            n, total = 0.999 * n + 1, 0.999 * total + side * changes[end]
    return n, total


def test_its_code_prints_what_is_shown():
    failed, attempted = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert (failed, attempted) == (0, 11)


def test_the_ticks():
    prices, changes = " | ".join(map(str, CALM[92:])), " | ".join(f"{change:+}" for change in np.diff(CALM[91:]))
    assert_on_page(f"| Price | {prices} |", f"| Change | {changes} |")


def test_the_picture_and_the_grades():
    model, drawn = after(100), {}
    for line in ElementTree.parse(ROOT / "docs/sets.svg").iterfind(".//{*}polyline"):
        drawn[line.get("id").replace("-", " ")] = np.array(re.split("[ ,]", line.get("points")), float).reshape(3, 2)
    for name, low, peak, high in model.explain().sets.select("name", "low", "peak", "high").rows():
        assert drawn.pop(name).clip(-3, 3).tolist() == [[low, low == peak], [peak, 1], [high, high == peak]]
    assert not drawn
    partition = model._states["model"]["partition"][0]
    assert triangles_of(SimpleNamespace(size=partition["size"], knots=partition["knots"]), 1.5) == (1, 0.25)
    assert_on_page("+1.5 would be a small rise by 0.75 and a large rise by 0.25")


def test_the_groups_and_the_tree():
    model = after(100)
    rules = {when: (then, count) for _, when, then, count, _ in model.explain().rules.rows()}
    for pattern in (1,), (3,), (-1, 1), (-3, 1), (1, 3):
        (n, total), (then, count) = by_hand(*pattern), rules[", then ".join(map(NAMES.get, pattern))]
        assert (float(then.split()[0]), count) == (round(total / n, 3), round(n))
        assert_on_page(f"{NAMES[pattern[0]]} n = {n:.2f} S / n = {total / n:+.3f}")
        if len(pattern) == 1:
            assert_on_page(f"| {NAMES[pattern[0]]} | {n:.2f} | {total:+.2f} | {total / n:+.3f} |")

    (n, total), (deep_n, deep_total) = by_hand(1), by_hand(-1, 1)
    general = total / (n + 20)
    group, tree = (total + 20 * general) / (n + 20), (deep_total + 20 * general) / (deep_n + 20)
    context = model._states["model"]["context"][0]
    assert (context["groups"][0], context["tree"][0]) == pytest.approx((group, tree))
    assert_on_page(
        f"({total:.2f} + 20 · 0) / ({n:.2f} + 20) = **{general:+.3f}**",
        f"({total:.2f} + 20 · {general:.3f}) / ({n:.2f} + 20) = **{group:+.3f}**",
        f"({deep_n:.2f} · {deep_total / deep_n:.3f} + 20 · {general:.3f}) / ({deep_n:.2f} + 20) = **{tree:+.3f}**",
    )


def test_the_regression():
    regression = after(100)._states["regression"][0]
    ridge, scale = regression["ridge"], regression["move_scale"]
    values, weights = ridge["block"][ridge["samples"] % BLOCK][TARGETS:][:7], ridge["weights"][0][:7]
    assert scale * values @ weights == pytest.approx(regression["move"])
    assert_on_page(
        *(f"| {value:+.3f} | {weight:+.3f} |" for value, weight in zip(values, weights, strict=True)),
        f"{scale:.3f} · {values @ weights:.4f} = **{regression['move']:+.3f}**",
    )


def test_the_shrinkage_and_the_interval():
    for ticks, factor in (52, 0), (100, 1):
        state = after(ticks)._states[0]
        sum_my, sum_mm, sum_my_squared = state["regression"]["shrinkage"].item()
        assert np.clip(sum_my / sum_mm * (1 - 0.75 * sum_my_squared / sum_my**2), 0, 1) == factor
        assert state["outlook"]["move"] == factor * state["regression"]["move"]
    k, mean = state["outlook"]["multiplier"], state["outlook"]["mean_errors"].mean()
    assert state["outlook"]["half_width"] == pytest.approx(k * mean)
    assert_on_page("still 0 at tick 52", f"{k:.3f} · {mean:.3f} = **{k * mean:.2f}**")


def test_the_repartition():
    job = after(512)._store._job(0).__self__
    centres, knots = propose(job.values[:384], "fcm", 5)[1:3], job.run()
    new, old = (train(job.settings, own[None], job.values, job.flags, 384)[1][0] for own in (knots, job.current))
    assert [after(ticks).explain().sets["peak"].max() for ticks in (575, 576)] == [3, 5]
    assert_on_page(
        f"Ticks 1 to {len(job.values)}.",
        f"Centres at {centres[0]:.2f} and {centres[1]:.2f}",
        f"Peaks at {knots[1]:g} and {knots[2]:g}",
        f"{new:,.0f} against {old:,.0f}",
        "At tick 576",
    )
    assert [after(ticks).explain().sets["peak"][-2:].to_list() for ticks in (8192, 8448)] == [[1, 5], [2, 6]]
