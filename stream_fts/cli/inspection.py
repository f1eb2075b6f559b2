"""The command that shows how files are understood."""

from typing import TYPE_CHECKING

from stream_fts.cli.files import Files
from stream_fts.cli.options import Json
from stream_fts.cli.terminal import TERMINAL, Column, print_json, print_table
from stream_fts.options import FeatureOptions, InputOptions, feature_names
from stream_fts.progress import counted, printable

if TYPE_CHECKING:
    from stream_fts.sources.files.inspection import Inspected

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


def inspect(files: Files, reading: InputOptions, signals: FeatureOptions, json: Json = False) -> None:
    """Show how files are understood, without forecasting."""
    from stream_fts.sources.files.inspection import Inspected, inspect_files
    from stream_fts.sources.files.locate import expand
    from stream_fts.sources.files.options import ReadOptions

    options = ReadOptions.from_options(reading, quotes=True, features=feature_names(signals.feature))
    tables = []
    for table in inspect_files(expand(files), options):
        if isinstance(table, Inspected):
            tables.append(table)
        else:
            TERMINAL.say(f"skipped {table}")
    if json:
        print_json(tables)
        return
    for table in tables:
        _print(table)
    changes = [{"what": what, "how": how} for what, how in _CHANGES.items()]
    print_table([("to change", "what", ""), ("say", "how", "")], changes)


def _print(table: "Inspected") -> None:
    held = counted(table.ticks, "tick") + f" and {counted(table.quotes, 'quote')}" * bool(table.quotes)
    lines = [*table.summary.split("; "), f"in all, {held} from {table.start} to {table.end}"]
    lines += [f"its layout stands for {' '.join(table.layout_options)}"] * bool(table.layout_options)
    print("\n  ".join(map(printable, lines)), end="\n\n")
    of_ticks: list[Column] = [
        (name, name, "" if name in ("ts", "symbol") else ".12g") for tick in table.first_ticks[:1] for name in tick
    ]
    for columns, rows in ((_COLUMNS, table.columns), (of_ticks, table.first_ticks), (_SKIPPED, table.skipped)):
        if rows:
            print_table(columns, rows)
            print()
