"""The commands that run a model over files."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stream_fts.cli.options import Json, Marks, Model, Reading, Top
from stream_fts.cli.results import print_explanation, print_result
from stream_fts.cli.terminal import TERMINAL, print_json
from stream_fts.limits import MAX_HORIZON

Files = Annotated[list[str], Argument(metavar="FILE...", help="Files, folders or globs; - is standard input.")]


def backtest(
    files: Files,
    model: Model,
    reading: Reading,
    marked: Marks,
    output: Annotated[Path | None, Option(metavar="FILE", help="Every forecast, as .csv, .jsonl or .parquet.")] = None,
    marks_output: Annotated[Path | None, Option(metavar="FILE", help="Every mark, in the same formats.")] = None,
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
    """Forecast files, and score beside the last price."""
    from stream_fts.api.backtest import run_backtest
    from stream_fts.api.result import result_of

    run = run_backtest(
        files,
        **vars(model) | vars(reading) | vars(marked),
        against=against,
        compare=compare,
        horizon=horizon,
        save_state=save_state,
        output=output,
        marks_output=marks_output,
        report=report,
        workers=workers,
        keep=False,
        progress=TERMINAL,
    )
    if json:
        print_json(result_of(run))
    else:
        print_result(result_of(run), top)


def explain(
    model: Model,
    reading: Reading,
    marked: Marks,
    files: Annotated[
        list[str] | None, Argument(metavar="FILE...", help="Ticks to learn from, or a saved state.")
    ] = None,
    top: Top = 1,
    rules: Annotated[int, Option(min=1, metavar="N", help="How many rules to show.")] = 10,
    json: Json = False,
) -> None:
    """Print a trained model's sets and rules.

    It also shows how the last forecast came about.
    """
    from stream_fts.backtest.explain import tell, train

    marking = marked.marking()
    engine = train(files or [], partial(model.start, marking), reading.options(quotes=bool(marking)), TERMINAL)
    told = tell(engine, top, rules)
    if json:
        print_json(told)
    else:
        for own in told:
            print_explanation(own)
