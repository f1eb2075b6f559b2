"""Parquet, Feather and JSON as grids."""

import io
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import polars as pl

from stream_fts.errors import DataError
from stream_fts.sources.files.layouts import refuse_empty_answer
from stream_fts.sources.files.locate import too_large
from stream_fts.sources.files.split.grid import LINE, MAX_COLUMNS, MISFIT, Grid, frame_of
from stream_fts.times import DAY, EPOCH

MAX_DEPTH = 4
_FIRST_DAY, _LAST_DAY = ((day - EPOCH.date()).days for day in (date(1000, 1, 1), date.max))
_TIME_KEY = re.compile(r"\d[-\d/:. TZ+]{4,}")
_LABEL = re.compile(r"(?i)date|day|time|日|時|symbol|code|ticker|代號")
STAMPED_LINE = re.compile(rb"(\d[-\d/:. TZ+]{8,40}?)[ \t]+(?=\{)")
_COLUMNAR: dict[bytes, tuple[str, Callable[[io.BytesIO], pl.LazyFrame]]] = {
    b"PAR1": ("Parquet", pl.scan_parquet),
    b"ARRO": ("Feather", pl.scan_ipc),
}


def from_columnar(data: bytes, limit: int) -> Grid | None:
    """A Parquet or Feather file as a grid, or None if it is neither."""
    if not data.startswith((b"PAR1", b"ARROW1\0\0")):
        return None
    form, open_ = _COLUMNAR[data[:4]]
    try:
        scan = open_(io.BytesIO(data))
        for _ in range(MAX_DEPTH):
            if nested := [name for name, kind in scan.collect_schema().items() if kind == pl.Struct]:
                scan = scan.unnest(nested, separator=".")
        kinds = scan.collect_schema().items()
        unread = {
            name: kind.base_type().__name__.lower()
            for name, kind in kinds
            if kind.is_nested() or kind in (pl.Duration, pl.Binary)
        }
        names = [name for name, _ in kinds if name not in unread]
        if scan.select(pl.len()).collect().item() * len(kinds) * 8 > limit:
            raise DataError(too_large(limit))
        table = scan.collect()
        frame = pl.DataFrame({str(i): _as_text(table[name]) for i, name in enumerate(names)})
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise DataError(f"the {form} file is damaged: {str(error).splitlines()[0]}") from None
    return Grid(form, names, frame.with_row_index(LINE, 1).with_columns(pl.lit(False).alias(MISFIT)), unread=unread)


def _as_text(column: pl.Series) -> pl.Series:
    """A time whose year is not of four digits becomes null, since its text could be read as another date."""
    if isinstance(kind := column.dtype, pl.Date) or (isinstance(kind, pl.Datetime) and kind.time_unit != "ns"):
        in_a_day = 1 if isinstance(kind, pl.Date) else DAY if kind.time_unit == "us" else DAY // 1000
        is_plain = column.to_physical().is_between(_FIRST_DAY * in_a_day, _LAST_DAY * in_a_day)
        column = column if is_plain.all() else column.zip_with(is_plain, column.clear(len(column)))
    return column.cast(pl.String)


class _Found(NamedTuple):
    """A list of rows, with its key, the object that holds it, and the dates and symbols that stand around it."""

    key: str
    rows: list[Any]
    parent: dict[str, Any]
    labels: dict[str, str]

    @property
    def names(self) -> list[str] | None:
        if isinstance(self.rows[0], dict):
            return list(_flat(self.rows[0]))
        keys = self.key.replace("data", "fields"), "fields", "columns"
        return next(
            (
                list(map(str, self.parent[key]))
                for key in keys
                if key != self.key and isinstance(self.parent.get(key), list)
            ),
            None,
        )


def from_json(text: bytes, is_header: Callable[[list[str]], bool]) -> Grid:
    """JSON Lines, an array of rows, an object of columns, or rows anywhere inside an object, in a list or by time."""
    document = _parse(text)
    if isinstance(document, dict):
        if found := list(_lists_in(document, MAX_DEPTH, {})):
            return _from_wrapped(found, is_header)
        if keyed := _keyed_by_time(document, MAX_DEPTH):
            return _from_objects("JSON keyed by time", list(enumerate(keyed, 1)))
        refuse_empty_answer(document)
        if _has_time_keys(first := next(iter(document.values()), None)):
            document = {"": list(first or ())} | document  # So pandas writes its index.
        columns = [list(cells.values()) if isinstance(cells, dict) else cells for cells in document.values()]
        if columns and all(isinstance(column, list) for column in columns):
            if len(set(map(len, columns))) > 1:
                raise DataError("it is a JSON object whose columns differ in length")
            return _from_rows(list(map(list, zip(*columns, strict=True))), list(document))
    if isinstance(document, list):
        return _from_rows(document, None)
    lines = [(number, line.strip().removesuffix(b",")) for number, line in enumerate(text.split(b"\n"), 1)]
    rows = [
        (number, _parse_line(line)) for number, line in lines if line and not line.startswith((b"//", b"#", b"```"))
    ]
    if not any(isinstance(row, dict) for _, row in rows):
        raise DataError("it is neither JSON Lines nor a whole JSON array of rows")
    return _from_objects("JSON Lines", rows)


def _parse_line(line: bytes) -> Any:
    """A collector may write the time of receipt before each message."""
    if line.startswith(b"{") or not (stamped := STAMPED_LINE.match(line)):
        return _parse(line)
    message = _parse(line[stamped.end() :])
    return {"": stamped[1].decode()} | message if isinstance(message, dict) else None


def _has_time_keys(node: object) -> bool:
    return isinstance(node, dict) and len(node) > 1 and all(map(_TIME_KEY.fullmatch, node))


def _as_object(row: object) -> dict[str, Any]:
    """The cells of a list are named by their numbers among the columns, where the key is the first."""
    if isinstance(row, dict):
        return row
    return {str(number): cell for number, cell in enumerate(row if isinstance(row, list) else [row], 2)}


def _keyed_by_time(node: dict[str, Any], depth: int) -> list[dict[str, Any]]:
    """The rows of an object whose keys are times, each with its key as a first column that has no name."""
    if _has_time_keys(node) and (depth == MAX_DEPTH or all(isinstance(row, dict) for row in node.values())):
        return [{"": key} | _as_object(row) for key, row in node.items()]
    inner = [value for value in node.values() if isinstance(value, dict) and depth]
    found = [rows for value in inner if (rows := _keyed_by_time(value, depth - 1))]
    return found[0] if len(found) == 1 else []


def _lists_in(node: dict[str, Any], depth: int, around: dict[str, str]) -> Iterator[_Found]:
    labels = around | {
        key: str(own) for key, own in node.items() if own and isinstance(own, str | int) and _LABEL.search(key)
    }
    for key, value in node.items():
        if isinstance(value, dict) and depth:
            yield from _lists_in(value, depth - 1, labels | {"key": f"{around.get('key', '')}.{key}".lstrip(".")})
        elif isinstance(value, list) and value and isinstance(value[0], dict | list):
            tables = [own for own in value if depth and isinstance(own, dict) and {"fields", "data"} <= own.keys()]
            for table in tables:
                yield from _lists_in(table, depth - 1, labels)
            if not tables:
                yield _Found(key, value, node, labels | {"name": key})


def _from_wrapped(found: list[_Found], is_header: Callable[[list[str]], bool]) -> Grid:
    """The longest list that has prices, with any others like it.

    A label around them becomes a column if it tells them apart, or is the only time that they have.
    """
    best = max(found, key=lambda table: (is_header([*(table.names or ()), "date"]), len(table.rows)))
    alike, names = [table for table in found if table.names == best.names], best.names
    grid = _from_rows([row for table in alike for row in table.rows], names)
    untimed = names if names and not is_header([*names, "price"]) else []
    times = [key for key in best.labels if is_header([*untimed, key, "price"])]
    dates = [key for key in times if "time" not in key.lower()]
    wanted = [
        key for key in best.labels if "time" not in key.lower() and len({own.labels.get(key) for own in alike}) > 1
    ]
    wanted += (dates or times)[:1] if untimed else []
    date = best.labels[dates[0]] if dates else ""
    extra = {key: [own.labels.get(key) for own in alike for _ in own.rows] for key in wanted if key not in grid.names}
    if isinstance(index := best.parent.get("index"), list) and len(index) == grid.frame.height:
        extra[""] = [_text(value) or "" for value in index]
    frame = grid.frame.with_columns(pl.Series(str(i), cells) for i, cells in enumerate(extra.values(), len(grid.names)))
    return replace(grid, names=[*grid.names, *extra], frame=frame, title=f"{date} {best.parent.get('title', '')}")


def _from_rows(rows: list[Any], names: list[str] | None) -> Grid:
    if not rows or not all(isinstance(row, list) for row in rows):
        return _from_objects("JSON", list(enumerate(rows, 1)))
    titles = names or [str(number) for number in range(1, len(rows[0]) + 1)]
    frame = frame_of([list(map(_text, row)) for row in rows], range(1, len(rows) + 1), len(titles))
    return Grid("JSON", titles, frame, separator=",", has_header=names is not None)


def _flat(row: dict[str, Any], depth: int = MAX_DEPTH) -> dict[str, Any]:
    """A nested field is named by its path, with dots."""
    if not depth or dict not in map(type, row.values()):
        return row
    flat: dict[str, Any] = {}
    for key, value in row.items():
        flat |= (
            {f"{key}.{name}": cell for name, cell in _flat(value, depth - 1).items()}
            if isinstance(value, dict)
            else {key: value}
        )
    return flat


def _parse(text: bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _text(value: object) -> str | None:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return None if value is None else json.dumps(value)


def _from_objects(kind: str, numbered: list[tuple[int, Any]]) -> Grid:
    """A line that is no object gets one cell too many, which marks it as a misfit."""
    numbered = [(line, _flat(row) if isinstance(row, dict) else row) for line, row in numbered]
    names = list(dict.fromkeys(key for _, row in numbered if isinstance(row, dict) for key in row))
    names = names[: MAX_COLUMNS + 1]
    broken = [None] * len(names) + ["?"]
    rows = [[_text(row.get(name)) for name in names] if isinstance(row, dict) else broken for _, row in numbered]
    return Grid(kind, names, frame_of(rows, (line for line, _ in numbered), len(names)))
