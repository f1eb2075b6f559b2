"""Scores and explanations as text."""

from collections.abc import Sequence
from textwrap import shorten
from typing import TYPE_CHECKING, Any

from stream_fts.cli.terminal import ERRORS, Column, print_section, print_table
from stream_fts.progress import counted

if TYPE_CHECKING:
    from stream_fts.backtest.explain import SymbolExplanation
    from stream_fts.backtest.result import Figures, Result, SymbolScore

_SCORES: list[Column] = [
    ("symbol", "symbol", ""),
    ("ticks", "ticks", ","),
    ERRORS[0],
    ("MAE", "mae", ".4g"),
    ("MAPE", "mape", ".4%"),
    *ERRORS[1:],
    ("coverage", "coverage", ".1%"),
]
_BREAKS: list[Column] = [_SCORES[0], ("breaks", "count", ","), *ERRORS[:2]]
_TESTS: list[Column] = [*ERRORS, ("DM", "dm_statistic", "+.1f"), ("p", "p_value", ".3f"), ("verdict", "verdict", "")]
_HITS: list[Column] = [("hit rate", "hit_rate", ".1%"), ("coverage", "coverage", ".1%")]
_MARKS: list[Column] = [
    *_SCORES[:2],
    ("mark RMSE", "rmse", ".5g"),
    *ERRORS[1:],
    ("forecast's skill", "forecast", "+.2%"),
    _SCORES[-1],
]
_AHEAD: list[Column] = [
    ("seconds", "seconds", "g"),
    ("symbols", "symbols", ","),
    ("mean skill", "mean_skill", "+.2%"),
    ("median skill", "median_skill", "+.2%"),
    _SCORES[-1],
]
_SETS: list[Column] = [
    ("fuzzy set", "name", ""),
    ("from", "low", ".6g"),
    ("peak", "peak", ".6g"),
    ("to", "high", ".6g"),
]
_RULES: list[Column] = [("if", "when", ""), ("then", "then", ""), ("count", "count", ",")]
_FIT_TITLES = {"in_sample": "in-sample", "last_value": "last value", "validation_rmse": "RMSE"}
_FIT_TITLES |= {name: name.upper() for name in ("mse", "rmse", "mape")}
MOST_GROUPS = 40


def print_scores(rows: Sequence[dict[str, Any]]) -> None:
    print_table(_SCORES, rows)
    breaks = [{"symbol": row["symbol"], **vars(row["breaks"])} for row in rows if row["breaks"].count]
    print_section("Session breaks, neither learned nor scored above", _BREAKS, breaks)


def print_marks(rows: Sequence[dict[str, Any]]) -> None:
    print_table(_MARKS, [row | vars(row["marks"]) | {"forecast": row["skill"]} for row in rows])


def print_result(result: "Result", top: int) -> None:
    jobs, model = result.repartitions, result.settings["model"]
    tried = jobs["adopted"] + jobs["kept"]
    adopted = f"; {jobs['adopted']:,} of {counted(tried, 'repartition')} adopted" if tried else ""
    print(f"{counted(result.forecasts, 'forecast')} for {counted(result.symbols, 'symbol')} by {model}{adopted}")
    print(result.overall)
    print_scores(list(map(vars, result.scores[:top])))
    if result.lead and result.symbols > 1:
        print(f"\n{result.lead}")
    print_section("Seconds ahead, on a sample of the forecasts", _AHEAD, list(map(vars, result.ahead or ())))
    if result.features:
        print("\nThe skill that each feature earned", *result.features, sep="\n  ")
    if result.marks:
        print(f"\n{counted(result.marks.sent, 'mark')}, scored on the same trades")
        print(result.marks)
        print_marks(list(map(vars, result.scores[:top])))
    if steps_back := sum(score.steps_back for score in result.scores):
        print(f"\nTicks whose time stepped back, kept in order: {steps_back:,}")
    for score in result.scores[:top]:
        _print_tests(score, model)


def _print_tests(score: "SymbolScore", model: str) -> None:
    if score.comparison:
        print(f"\n{score.symbol}: each model against the last price, best first (Diebold-Mariano, at 5%)")
        ranked = sorted(score.comparison, key=lambda rival: rival.rmse or 0.0)
        print_table([("model", "model", ""), *_TESTS, *_HITS], list(map(_judged, ranked)))
        print(score.lead)
    horizons = {rival.model: rival.horizon for rival in score.comparison or ()} or {model: score.horizon}
    steps = [_judged(step) | {"model": name} for name, horizon in horizons.items() for step in horizon or ()]
    print_section(
        f"{score.symbol}: steps ahead", [("model", "model", ""), ("step", "step", "d"), *_TESTS, _HITS[0]], steps
    )


def _judged(figures: "Figures") -> dict[str, Any]:
    return vars(figures) | {"verdict": figures.verdict}


def print_explanation(explanation: "SymbolExplanation") -> None:
    print(f"{explanation.symbol}: {explanation.model} after {explanation.ticks:,} ticks")
    print_section("", _SETS, list(map(vars, explanation.sets)))
    title = "Strongest rules" + " (each also holds with rise and fall swapped)" * explanation.mirrored
    print_section(title, _RULES, list(map(vars, explanation.rules)))
    for feature in explanation.features:
        earned = "nothing yet" if feature.earned is None else f"{feature.earned:+.2%} of skill"
        print(f"\nThe feature {feature.name} has earned {earned}, and {feature.present:.0%} of the trades had it")
        print_section("", _RULES, list(map(vars, feature.rules)))
    print("\nThe last forecast", *explanation.steps, sep="\n  ", end="\n\n")
    if mark := explanation.mark:
        print(f"The rules of its marks, in the family {mark.family}")
        print_section("", [(title, key, form and ".3g") for title, key, form in _SETS], list(map(vars, mark.sets)))
        print_section("", _RULES, list(map(vars, mark.rules)))
        print("\nThe present mark", *mark.steps, sep="\n  ", end="\n\n")


def print_fit(fit: dict[str, Any]) -> None:
    """It is given what `--json` prints."""

    def table(title: str, columns: dict[str, str], rows: list[dict[str, Any]]) -> None:
        print_section(title, [(_FIT_TITLES.get(key, key), key, form) for key, form in columns.items()], rows)

    print(fit["verdict"], ", ".join(f"{name} {value}" for name, value in fit["settings"].items()), sep="\n")
    scores = [row | {"of": _FIT_TITLES.get(row["of"], row["of"])} for row in fit["scores"]]
    table("Errors", {"of": "", "part": "", "values": ",", "mse": ".7g", "rmse": ".5g", "mape": ".3%"}, scores)
    if len(fit["candidates"]) > 1:
        columns = {"model": "", "order": "d", "intervals": "d", "validation_rmse": ".5g"}
        table("Candidates, walking forward within the training part", columns, fit["candidates"])
    table("Intervals", {"name": ""} | dict.fromkeys(("lower", "upper", "midpoint"), ".7g"), fit["intervals"])
    if groups := fit["groups"]:
        shown = (shorten(group, 110, placeholder=" ...") for group in groups[:MOST_GROUPS])
        print("\nGroups", *shown, sep="\n  ")
        print(f"  and {len(groups) - MOST_GROUPS:,} more, which --json has\n" * (len(groups) > MOST_GROUPS), end="")
    title = f"The next values, with {fit['settings']['coverage']:.0%} bands"
    table(title, {"step": "d"} | dict.fromkeys(("forecast", "lower", "upper"), ".7g"), fit["forecast"])
