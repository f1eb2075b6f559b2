"""The commands that run a model over files."""

import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from stream_fts.cli.options import Json, Model, Reading, Top
from stream_fts.cli.terminal import ERRORS, Column, announce_compiling, print_json, print_scores, print_table, progress
from stream_fts.errors import UsageError
from stream_fts.limits import MAX_HORIZON
from stream_fts.methods.settings import Settings

Files = Annotated[list[str], Argument(metavar="FILE...", help="Files, folders or globs; - is standard input.")]
_TESTS: list[Column] = [
    *ERRORS,
    ("DM", "dm_statistic", "+.1f"),
    ("p", "p_value", ".3f"),
    ("verdict", "verdict", ""),
]
_HITS: list[Column] = [("hit rate", "hit_rate", ".1%"), ("coverage", "coverage", ".1%")]


def backtest(
    files: Files,
    model: Model,
    reading: Reading,
    output: Annotated[Path | None, Option(metavar="FILE", help="Every forecast, as .csv, .jsonl or .parquet.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="One self-contained page.")] = None,
    json: Json = False,
    compare: Annotated[bool, Option("--compare", help="Run every model, and river's, in the same pass.")] = False,
    against: Annotated[list[str] | None, Option(metavar="NAME", help="Compare with only these. Repeatable.")] = None,
    horizon: Annotated[
        int, Option(min=1, max=MAX_HORIZON, metavar="N", help="Score each step up to N ticks ahead.")
    ] = 1,
    save_state: Annotated[Path | None, Option(metavar="FILE", help="Keep the models, for --load-state.")] = None,
    top: Top = 10,
    workers: Annotated[int | None, Option(min=1, max=256, metavar="N", help="Threads; all cores by default.")] = None,
) -> None:
    """Forecast files tick by tick, and score the forecasts beside the last price."""
    from stream_fts.backtest.output import atomic, check_targets, forecast_writer
    from stream_fts.feeds.sources import expand

    settings, seeds = model.resolve()
    paths = expand(files)
    targets = [path for path in (output, report, save_state) if path]
    check_targets(targets, [*paths, *filter(None, [model.load_state])])
    with ExitStack() as outputs:
        write = outputs.enter_context(forecast_writer(output, settings.model)) if output else None
        page, state = (outputs.enter_context(atomic(path)) if path else None for path in (report, save_state))
        # Loading numba and the kernels takes most of a second, and so does reading.
        loading = threading.Thread(target=_load_kernels, args=[settings], daemon=True)
        loading.start()
        playlist = reading.playlist(paths)
        loading.join()

        from stream_fts.backtest import run, trace
        from stream_fts.engine import statefile
        from stream_fts.engine.engine import Engine

        engine = Engine(settings, model.max_symbols, seeds=seeds)
        rivals = against or (run.RIVALS if compare else ())
        test = run.Backtest(engine, rivals, horizon, workers or run.all_cores())
        traces: dict[str, trace.Trace] = {}
        with progress("forecasting", playlist.total) as advance:
            for forecasts in test.run(playlist):
                if write:
                    write(forecasts)
                if page:
                    trace.follow(traces, forecasts)
                advance(len(forecasts.ticks))
        results = test.results()
        if page:
            from stream_fts.backtest.report import render

            page.write(render(results, traces, engine, [path.name for path in paths]))
        if state:
            state.writelines(statefile.encode(engine.snapshots()))
    if json:
        print_json(results)
    else:
        _print_results(results, top)


def _load_kernels(settings: Settings) -> None:
    from stream_fts.engine.warmup import load_kernels

    announce_compiling()
    load_kernels(settings)


def _judged(figures: dict[str, Any]) -> dict[str, Any]:
    if figures["p_value"] is None:
        return figures | {"verdict": None}
    side = "better" if figures["dm_statistic"] > 0 else "worse"
    return figures | {"verdict": side if figures["p_value"] < 0.05 else "not significant"}


def _print_results(results: dict[str, Any], top: int) -> None:
    scores, jobs = results["scores"], results["repartitions"]
    adopted = f"{jobs['adopted']:,} of {jobs['adopted'] + jobs['kept']:,} repartitions adopted"
    print(
        f"{results['forecasts']:,} forecasts for {results['symbols']:,} symbol{'s' * (len(scores) != 1)} by "
        f"{results['settings']['model']}; {adopted}"
    )
    print_scores(scores[:top])
    if steps_back := sum(row["steps_back"] for row in scores):
        print(f"\nTicks whose time stepped back, kept in order: {steps_back:,}")
    for row in scores[:top]:
        if "comparison" in row:
            print(f"\n{row['symbol']}: each model against the last price (Diebold-Mariano, at 5%)")
            print_table([("model", "model", ""), *_TESTS, *_HITS], list(map(_judged, row["comparison"])))
        if "horizon" in row:
            print(f"\n{row['symbol']}: steps ahead")
            models = row.get("comparison", [row | {"model": results["settings"]["model"]}])
            steps = [_judged(step) | {"model": own["model"]} for own in models for step in own["horizon"]]
            print_table([("model", "model", ""), ("step", "step", "d"), *_TESTS, _HITS[0]], steps)


def explain(
    model: Model,
    reading: Reading,
    files: Annotated[
        list[str] | None, Argument(metavar="FILE...", help="Ticks to learn from, or a saved state.")
    ] = None,
    top: Top = 1,
    rules: Annotated[int, Option(min=1, metavar="N", help="How many rules to show.")] = 10,
    json: Json = False,
) -> None:
    """Print a trained model: its fuzzy sets, its strongest rules, and how its last forecast came about."""
    from stream_fts.engine import statefile
    from stream_fts.engine.engine import Engine
    from stream_fts.explain import explain as tell
    from stream_fts.feeds.sources import expand
    from stream_fts.ticks import matches

    announce_compiling()
    paths = expand(files or [])
    if len(paths) == 1 and paths[0].is_file() and model.load_state is None:
        with paths[0].open("rb") as file:
            model.load_state = paths.pop() if file.read(len(statefile.MAGIC)) == statefile.MAGIC else None
    if not paths and model.load_state is None:
        raise UsageError("give a file of ticks, or a state saved by backtest --save-state")
    settings, seeds = model.resolve()
    engine = Engine(settings, model.max_symbols)
    for symbol, snapshot in seeds.items():
        if matches(symbol, tuple(reading.symbol or ())):
            engine.restore(snapshot)
    for ticks in reading.playlist(paths) if paths else ():
        engine.process(ticks)
    counts = engine.counts()
    if not counts:
        raise UsageError(f"{model.load_state} holds no symbol{' that matches --symbol' if reading.symbol else ''}")
    told = {name: tell(engine.state(name), settings, rules) for name in sorted(counts, key=lambda s: -counts[s])[:top]}
    if json:
        print_json([{"symbol": symbol, "model": settings.model, **vars(own)} for symbol, own in told.items()])
        return
    for symbol, own in told.items():
        print(f"{symbol}: {settings.model} after {counts[symbol]:,} ticks\n")
        if own.sets:
            shape = [(title, key, ".6g") for title, key in (("from", "low"), ("peak", "peak"), ("to", "high"))]
            print_table([("fuzzy set", "name", ""), *shape], list(map(vars, own.sets)))
        if own.rules:
            print("\nStrongest rules" + (" (each also holds with rise and fall swapped)" * (settings.model == "fts")))
            print_table(
                [("if", "when", ""), ("then", "then", ""), ("count", "count", ",")],
                list(map(vars, own.rules)),
            )
        print("\nThe last forecast", *own.steps, sep="\n  ", end="\n\n")
