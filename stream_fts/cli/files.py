"""The commands that need no service: those that work on files, and those that print reference material."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from stream_fts.cli.options import FeedUrl, Json, Top
from stream_fts.cli.results import print_explanation, print_fit, print_result
from stream_fts.cli.terminal import TERMINAL, Column, print_json, print_section, print_table
from stream_fts.errors import UsageError
from stream_fts.fitting.options import FitOptions
from stream_fts.limits import MAX_HORIZON
from stream_fts.models.settings import ModelOptions
from stream_fts.options import BacktestOptions, FeatureOptions, InputOptions, MarkOptions, StateOptions, feature_names
from stream_fts.progress import counted, printable

Files = Annotated[list[str], Argument(metavar="FILE...", help="Files, folders or globs; - is standard input.")]

_COLUMNS: list[Column] = [
    ("", "number", "d"),
    ("column", "name", ""),
    ("role", "role", ""),
    ("first cell", "first", ""),
]
_SKIPPED: list[Column] = [("skipped", "reason", ""), ("rows", "rows", ","), ("first at line", "line", ",")]
_CHANGES = {
    "the time": "--time-column, --date-column, --time-format, --date-order, --date, --year, --timezone",
    "the price": "--price-column, or --bid-column and --ask-column for mids; --price-scale, --decimal, --placeholder",
    "the volume": "--volume-column, --volume-scale",
    "the symbol": "--symbol-column, --name",
    "which rows are kept": "--where COLUMN=A,B or COLUMN!=A,B; --symbol, --spreads",
}
_DATES = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d"]


def backtest(
    files: Files,
    wanted: BacktestOptions,
    model: ModelOptions,
    state: StateOptions,
    reading: InputOptions,
    marked: MarkOptions,
    json: Json = False,
    top: Top = 10,
) -> None:
    """Forecast files, and score beside the last price."""
    from stream_fts.api.backtest import result_of, run_backtest

    if wanted.report_symbol and not wanted.report:
        raise UsageError("--report-symbol needs --report FILE.html")
    options = vars(wanted) | vars(model) | vars(state) | vars(reading) | vars(marked)
    result = result_of(run_backtest(files, **options, keep=False, progress=TERMINAL))
    if json:
        print_json(result)
    else:
        print_result(result, top)


def explain(
    model: ModelOptions,
    state: StateOptions,
    reading: InputOptions,
    marked: MarkOptions,
    files: Annotated[
        list[str] | None, Argument(metavar="FILE...", help="Ticks to learn from, or a saved state.")
    ] = None,
    top: Top = 1,
    rules: Annotated[int, Option(min=1, metavar="N", help="How many rules to show.")] = 10,
    at: Annotated[
        str | None, Option(metavar="SEQ|TIME", help="Stop at each symbol's tick of this number, or at this time.")
    ] = None,
    json: Json = False,
) -> None:
    """Print a trained model's sets and rules.

    It also shows how the last forecast came about.
    """
    from stream_fts.backtest.explain import explain_busiest, trained_engine
    from stream_fts.models.explanations.forecast import too_good_warning

    engine = trained_engine(files or [], model, state, marked, reading, at, TERMINAL)
    explanations = explain_busiest(engine, top, rules)
    for own in explanations:
        for feature in filter(lambda feature: feature.too_good, own.features):
            TERMINAL.warn(too_good_warning(feature.name, [own.symbol]))
    if json:
        print_json(explanations)
    else:
        for explanation in explanations:
            print_explanation(explanation)


def fit(
    files: Files,
    wanted: FitOptions,
    reading: InputOptions,
    horizon: Annotated[int, Option(min=1, max=MAX_HORIZON, metavar="N", help="The next values to forecast.")] = 1,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="One self-contained page.")] = None,
    json: Json = False,
) -> None:
    """Fit a published method to one series.

    It is scored on the last values, which are held out.
    """
    from stream_fts.api.fit import fit_series
    from stream_fts.disk import check_targets
    from stream_fts.sources.files.locate import expand

    check_targets([report] if report else [], expand(files))
    options = {name: value for name, value in (vars(wanted) | vars(reading)).items() if value != ()}
    fitted = fit_series(files, **options, progress=TERMINAL)
    if report:
        fitted.report(report, horizon)
    result = {name: getattr(fitted, name) for name in ("verdict", "settings", "groups")}
    result |= {name: getattr(fitted, name).to_dicts() for name in ("scores", "candidates", "intervals", "forecasts")}
    (print_json if json else print_fit)(result | {"forecast": fitted.forecast(horizon).to_dicts()})


def inspect(files: Files, reading: InputOptions, signals: FeatureOptions, json: Json = False) -> None:
    """Show how files are understood, without forecasting."""
    from stream_fts.sources.files.read import inspect_files

    tables = list(inspect_files(files, reading, feature_names(signals.feature), TERMINAL))
    if json:
        print_json(tables)
        return
    for table in tables:
        _print(table)
    print_table(
        [("to change", "what", ""), ("say", "how", "")], [{"what": what, "how": how} for what, how in _CHANGES.items()]
    )


def _print(table: dict[str, Any]) -> None:
    """It is given what `--json` prints."""
    held = counted(table["ticks"], "tick") + f" and {counted(table['quotes'], 'quote')}" * bool(table["quotes"])
    lines = [*table["summary"].split("; "), f"in all, {held} from {table['start']} to {table['end']}"]
    lines += [f"its layout stands for {' '.join(table['layout_options'])}"] * bool(table["layout_options"])
    print("\n  ".join(map(printable, lines)))
    of_ticks: list[Column] = [
        (name, name, "" if name in ("ts", "symbol") else ".12g") for tick in table["first_ticks"][:1] for name in tick
    ]
    for columns, key in ((_COLUMNS, "columns"), (of_ticks, "first_ticks"), (_SKIPPED, "skipped")):
        print_section("", columns, table[key])
    print()


def taifex(
    from_: Annotated[datetime, Option("--from", formats=_DATES, metavar="DATE", help="The first day.")],
    to: Annotated[datetime | None, Option(formats=_DATES, metavar="DATE", help="The last, if not the same.")] = None,
    into: Annotated[Path, Option(metavar="FOLDER", help="Where the files go.")] = Path(),
    feed_url: FeedUrl = None,
) -> None:
    """Fetch each day's futures trades.

    It skips holidays, and the files that are already there.
    """
    from stream_fts.sources.download import download_taifex

    outcomes = download_taifex(from_.date(), (to or from_).date(), into, feed_url, TERMINAL)
    print(f"{into.resolve()}: " + ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()))


_OF_PAPERS: list[Column] = [
    *((name, name, "") for name in ("method", "figure")),
    *((name, name, ".8g") for name in ("printed", "ours")),
    ("in-sample", "peeks", ""),
    ("causal RMSE", "causal_rmse", ".2f"),
    ("last-price RMSE", "last_price_rmse", ".2f"),
    ("note", "note", ""),
]


def papers(
    file: Annotated[str | None, Argument(metavar="[FILE]", help="Daily TAIEX closes that cover 2001 to 2004.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Draw each one's series and fits.")] = None,
    json: Json = False,
) -> None:
    """Recompute the five papers' tables.

    Beside each figure stands what its method scores as a forecast.
    """
    from stream_fts.papers import recompute

    rows = recompute(file, TERMINAL, report)
    if json:
        print_json(rows)
    else:
        shown = [vars(row) | {"ours": round(row.ours, 2), "peeks": "yes" if row.peeks else "no"} for row in rows]
        print_table(_OF_PAPERS, shown)


def schema(
    message: Annotated[str | None, Argument(metavar="[tick|quote|clock|forecast|mark]", help="Only this one.")] = None,
) -> None:
    """Print the messages' JSON Schemas."""
    from stream_fts.messages import Clock, Forecast, Mark, Quote, Tick

    schemas = {kind.__name__.lower(): kind.model_json_schema() for kind in (Tick, Forecast, Quote, Mark, Clock)}
    if message is not None and message not in schemas:
        raise UsageError(f"the messages are {', '.join(schemas)}, not {message!r}")
    print_json(schemas[message] if message else schemas)
