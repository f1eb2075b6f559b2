"""Any table as one shape: named columns of text, and the line that each row came from."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import polars as pl

from stream_fts.errors import DataError
from stream_fts.feeds.options import NoTicksError
from stream_fts.feeds.sources import too_large

SEPARATORS = {",": "CSV", "\t": "TSV", ";": "CSV with ';'", "|": "CSV with '|'", " ": "text with spaces"}
SAMPLE_LINES = 200
MAX_COLUMNS = 1000
LINE, OVERFLOW = "line", "overflow"
"""Besides these, a frame's columns are numbered from "0". OVERFLOW marks a row with too many cells."""


@dataclass(frozen=True)
class Grid:
    kind: str
    names: list[str]
    frame: pl.DataFrame
    title: str = ""
    separator: str | None = None
    has_header: bool = True

    def cells(self, column: int) -> pl.Series:
        """A column without padding."""
        return self.frame[str(column)].str.strip_chars()


def unwrap(cells: pl.Series) -> pl.Series:
    """Undo what spreadsheets and keyboards do to figures: ="09:00", a leading ', full-width digits."""
    if not cells.str.contains("[^(-~]").any():
        return cells
    return cells.str.normalize("NFKC").str.strip_chars().str.replace_all(r"""^="|"$|^'""", "").str.strip_chars()


def by_runs(cells: pl.DataFrame, read: Callable[[pl.DataFrame], pl.DataFrame]) -> pl.DataFrame:
    """Read each run of equal rows once. Dates, times and symbols come in long runs."""
    starts = cells.select(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).to_series()
    starts = starts.scatter(0, True)
    return read(cells.filter(starts))[starts.cum_sum() - 1]


def _frame(rows: list[list[Any]], lines: Iterable[int], width: int) -> pl.DataFrame:
    if width > MAX_COLUMNS:
        raise DataError(f"it has {width:,} columns, and at most {MAX_COLUMNS:,} are read")
    columns = {
        str(i): pl.Series([row[i] if i < len(row) else None for row in rows], dtype=pl.String) for i in range(width)
    }
    overflow = pl.Series([any(cell and cell.strip() for cell in row[width:]) for row in rows], dtype=pl.Boolean)
    return pl.DataFrame({**columns, LINE: pl.Series(list(lines), dtype=pl.UInt32), OVERFLOW: overflow})


def from_parquet(data: bytes, limit: int) -> Grid:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        schema = {name: kind for name, kind in scan.collect_schema().items() if not kind.is_nested()}
        if scan.select(pl.len()).collect().item() * len(schema) * 8 > limit:
            raise DataError(too_large(limit))
        table = scan.collect()
        frame = pl.DataFrame({str(i): table[name].cast(pl.String, strict=False) for i, name in enumerate(schema)})
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise DataError(f"the Parquet file is damaged: {str(error).splitlines()[0]}") from None
    return Grid("Parquet", list(schema), frame.with_row_index(LINE, 1).with_columns(**{OVERFLOW: pl.lit(False)}))


def _text(value: object) -> str | None:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return None if value is None else json.dumps(value)


def _from_objects(kind: str, numbered: list[tuple[int, Any]]) -> Grid:
    """A line that is no object has no cells to go by, and is marked as overflow."""
    names = list(dict.fromkeys(key for _, row in numbered if isinstance(row, dict) for key in row))
    names = names[: MAX_COLUMNS + 1]
    broken = [None] * len(names) + ["?"]
    rows = [[_text(row.get(name)) for name in names] if isinstance(row, dict) else broken for _, row in numbered]
    return Grid(kind, names, _frame(rows, (line for line, _ in numbered), len(names)))


def _parse(text: bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def from_json(text: bytes) -> Grid:
    """JSON Lines, an array of objects, or an answer with `data` as TWSE and FinMind give it."""
    document = _parse(text)
    if isinstance(document, dict) and ("stat" in document or isinstance(document.get("data"), list)):
        data, fields = document.get("data"), document.get("fields")
        if not data or not isinstance(data, list):
            said = document.get("stat") or document.get("msg") or "no rows"
            raise NoTicksError(f"it is an empty answer from the server ({str(said)[:80]!r})")
        if isinstance(fields, list) and all(isinstance(row, list) for row in data):
            frame = _frame([list(map(_text, row)) for row in data], range(1, len(data) + 1), len(fields))
            title = f"{document.get('date', '')} {document.get('title', '')}"
            return Grid("JSON", list(map(str, fields)), frame, title, separator=",")
        document = data
    if isinstance(document, list):
        return _from_objects("JSON", list(enumerate(document, 1)))
    lines = [(number, _parse(line)) for number, line in enumerate(text.split(b"\n"), 1) if line.strip()]
    if not any(isinstance(row, dict) for _, row in lines):
        raise DataError("it is neither JSON Lines nor a whole JSON array of rows")
    return _from_objects("JSON Lines", lines)


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip("\r ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _looks_like_data(cells: list[str]) -> bool:
    return sum(bool(re.match(r"""(="|')?\D{0,4}\d""", cell)) for cell in cells) >= max(2, len(cells) // 2)


def _find_start(lines: list[str], is_header: Callable[[list[str]], bool]) -> tuple[str, int, list[str], bool]:
    """The separator, the first line of data, the column names, and whether the file gave them."""
    tables = {separator: [_split(line, separator) for line in lines] for separator in SEPARATORS}
    for separators in (list(SEPARATORS)[:-1], [" "]):
        for number in range(len(lines)):
            for separator in separators:
                if is_header(tables[separator][number]):
                    return separator, number + 1, tables[separator][number], True
    # Commas and spaces also occur inside cells, so they are tried last.
    for separator in "\t;|, ":
        rows = tables[separator]
        widths = Counter(len(cells) for cells in rows if _looks_like_data(cells))
        if widths.total() * 2 < sum(map(bool, rows)) or not widths:
            continue
        width = widths.most_common(1)[0][0]
        first = next(n for n, cells in enumerate(rows) if len(cells) == width and _looks_like_data(cells))
        above = next((cells for cells in reversed(rows[:first]) if cells), [])
        has_header = len(above) >= width
        return separator, first, above if has_header else [str(i + 1) for i in range(width)], has_header
    raise DataError(f"found no table of times and prices; it begins {lines[0][:60]!r}")


def from_delimited(text: bytes, is_header: Callable[[list[str]], bool]) -> Grid:
    raw = text[: 1 << 20].split(b"\n", SAMPLE_LINES)[:SAMPLE_LINES]
    lines = [line.decode(errors="ignore") for line in raw]
    separator, start, names, has_header = _find_start(lines, is_header)
    offset = sum(map(len, raw[:start])) + start
    body = memoryview(text)[offset:]
    if separator == " " or text.find(b'"', offset) >= 0 or len(names) > MAX_COLUMNS:
        frame = _read_quoted(str(body, "utf-8"), separator, start, len(names))
    else:
        frame = _read_plain(body, separator, start, len(names))
    previous, _, last = str(body[-8192:], "utf-8", "ignore").rpartition("\n")
    if last.strip() and last.count(separator) < previous.rpartition("\n")[2].count(separator):
        # A download that stopped in mid-line may have stopped in mid-price.
        frame = frame.with_columns(pl.col(OVERFLOW) | (pl.col(LINE) == pl.col(LINE).max()))
    title = " ".join(lines[: start - has_header])
    return Grid(SEPARATORS[separator], names, frame, title, separator, has_header)


def _read_plain(body: memoryview, separator: str, start: int, width: int) -> pl.DataFrame:
    """Without quotes a line is a row, and polars splits it many times as fast as the csv module."""
    spare = [str(width), str(width + 1)]
    header = separator.join([*map(str, range(width)), *spare]).encode() + b"\n"
    frame = pl.read_csv(
        header + body,
        separator=separator,
        quote_char=None,
        infer_schema=False,
        truncate_ragged_lines=True,
        row_index_name=LINE,
        row_index_offset=start + 1,
    )
    used = [pl.col(name).str.strip_chars().fill_null("") != "" for name in spare if frame[name].count()]
    overflow = pl.any_horizontal(False, *used)
    return frame.with_columns(overflow.alias(OVERFLOW)).drop(spare)


def _read_quoted(body: str, separator: str, start: int, width: int) -> pl.DataFrame:
    reader = csv.reader(io.StringIO(body, newline=""), delimiter=separator, skipinitialspace=True)
    rows, lines, line = [], [], 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and any(cell.count(separator) >= max(2, width) for cell in row):
                raise csv.Error("it swallows the rows below")
            rows.append(row)
            lines.append(start + line + 1)
            line = reader.line_num
    except csv.Error as error:
        raise DataError(f"line {start + line + 1}: a quote is not closed ({error})") from None
    return _frame(rows, lines, width)
