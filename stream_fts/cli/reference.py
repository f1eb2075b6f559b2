"""The commands that print reference material."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stream_fts.cli.options import Json
from stream_fts.cli.terminal import TERMINAL, Column, print_json, print_table
from stream_fts.errors import UsageError

_COLUMNS: list[Column] = [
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
    from stream_fts.papers.tables import recompute

    rows = recompute(file, TERMINAL, report)
    if json:
        print_json(rows)
    else:
        shown = [vars(row) | {"ours": round(row.ours, 2), "peeks": "yes" if row.peeks else "no"} for row in rows]
        print_table(_COLUMNS, shown)


def schema(
    message: Annotated[str | None, Argument(metavar="[tick|quote|clock|forecast|mark]", help="Only this one.")] = None,
) -> None:
    """Print the messages' JSON Schemas."""
    from stream_fts.messages import Clock, Forecast, Mark, Quote, Tick

    schemas = {kind.__name__.lower(): kind.model_json_schema() for kind in (Tick, Forecast, Quote, Mark, Clock)}
    if message is not None and message not in schemas:
        raise UsageError(f"the messages are {', '.join(schemas)}, not {message!r}")
    print_json(schemas[message] if message else schemas)
