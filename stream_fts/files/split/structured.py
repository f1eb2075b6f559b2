"""Parquet and JSON as grids."""

import io
import json
from typing import Any

import polars as pl

from stream_fts.errors import DataError
from stream_fts.files.locate import too_large
from stream_fts.files.split.grid import LINE, MAX_COLUMNS, MISFIT, Grid, frame_of
from stream_fts.files.vendors import open_answer


def from_parquet(data: bytes, limit: int) -> Grid:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        kinds = scan.collect_schema().items()
        names = [name for name, kind in kinds if not kind.is_nested() and kind not in (pl.Duration, pl.Binary)]
        if scan.select(pl.len()).collect().item() * len(kinds) * 8 > limit:
            raise DataError(too_large(limit))
        table = scan.collect()
        frame = pl.DataFrame({str(i): table[name].cast(pl.String) for i, name in enumerate(names)})
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise DataError(f"the Parquet file is damaged: {str(error).splitlines()[0]}") from None
    return Grid("Parquet", names, frame.with_row_index(LINE, 1).with_columns(pl.lit(False).alias(MISFIT)))


def from_json(text: bytes) -> Grid:
    """JSON Lines, an array of rows, an object of columns, or a vendor's answer."""
    document, fields, title = open_answer(_parse(text))
    if isinstance(document, dict) and document and all(isinstance(own, list | dict) for own in document.values()):
        columns = [list(own.values()) if isinstance(own, dict) else own for own in document.values()]
        if len(set(map(len, columns))) > 1:
            raise DataError("it is a JSON object whose columns differ in length")
        fields, document = list(document), list(map(list, zip(*columns, strict=True)))
    if isinstance(document, list) and document and all(isinstance(row, list) for row in document):
        names = list(map(str, fields if isinstance(fields, list) else range(1, len(document[0]) + 1)))
        frame = frame_of([list(map(_text, row)) for row in document], range(1, len(document) + 1), len(names))
        return Grid("JSON", names, frame, title, separator=",", has_header=isinstance(fields, list))
    if isinstance(document, list):
        return _from_objects("JSON", list(enumerate(document, 1)))
    lines = [(number, _parse(line)) for number, line in enumerate(text.split(b"\n"), 1) if line.strip()]
    if not any(isinstance(row, dict) for _, row in lines):
        raise DataError("it is neither JSON Lines nor a whole JSON array of rows")
    return _from_objects("JSON Lines", lines)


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
    names = list(dict.fromkeys(key for _, row in numbered if isinstance(row, dict) for key in row))
    names = names[: MAX_COLUMNS + 1]
    broken = [None] * len(names) + ["?"]
    rows = [[_text(row.get(name)) for name in names] if isinstance(row, dict) else broken for _, row in numbered]
    return Grid(kind, names, frame_of(rows, (line for line, _ in numbered), len(names)))
