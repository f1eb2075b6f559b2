"""CSV and its kin as grids: finding the separator and the header, and splitting the rest."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import zip_longest

import polars as pl

from stream_fts.errors import DataError
from stream_fts.sources.files.options import NoTicksError
from stream_fts.sources.files.split.grid import LINE, MAX_COLUMNS, MISFIT, Grid, frame_of

SEPARATORS = {",": "CSV", "\t": "TSV", ";": "CSV with ';'", "|": "CSV with '|'", " ": "text with spaces"}
SAMPLE_LINES, MAX_HEADER_LINES = 200, 3
BLOCK_BYTES = 8 << 20


def from_delimited(text: bytes, is_header: Callable[[list[str]], bool]) -> Grid:
    raw = text[: 1 << 20].split(b"\n", SAMPLE_LINES)[:SAMPLE_LINES]
    lines = [line.decode(errors="ignore") for line in raw]
    separator, start, names, has_header = _find_start(lines, is_header)
    offset = sum(map(len, raw[:start])) + start
    body = memoryview(text)[offset:]
    if separator == " " or text.find(b'"', offset) >= 0 or len(names) > MAX_COLUMNS:
        frame = _read_quoted(str(body, "utf-8"), separator, start, len(names))
    else:
        frame = _read_plain(text, offset, separator, start, len(names))
    if _is_cut_short(str(body[-8192:], "utf-8", "ignore"), separator):
        frame = frame.with_columns(pl.col(MISFIT) | (pl.col(LINE) == pl.col(LINE).max()))
    return Grid(SEPARATORS[separator], names, frame, " ".join(lines[: start - has_header]), separator, has_header)


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip("\r ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _looks_like_data(cells: list[str]) -> bool:
    return sum(bool(re.match(r"""(="|')?\D{0,4}\d|\.$""", cell)) for cell in cells) >= max(2, len(cells) // 2)


def _find_start(lines: list[str], is_header: Callable[[list[str]], bool]) -> tuple[str, int, list[str], bool]:
    """The separator, the first line of data, the column names, and whether the file gave them."""
    for separators in (",\t;|", " "):
        for number, line in enumerate(lines, 1):
            for separator in separators:
                if is_header(cells := _split(line, separator)):
                    if len(set(cells)) < len(cells) and number > 1:
                        cells = _with_line_above(cells, _split(lines[number - 2], separator))
                    return _separator_of_rows(lines[number:], separator, len(cells)), number, cells, True
    # Commas and spaces also occur inside cells, so they are tried last.
    for separator in "\t;|, ":
        rows = [_split(line, separator) for line in lines]
        widths = Counter(len(cells) for cells in rows if _looks_like_data(cells))
        if widths.total() * 2 < sum(map(bool, rows)) or not widths:
            continue
        width = widths.most_common(1)[0][0]
        first = next(n for n, cells in enumerate(rows) if len(cells) == width and _looks_like_data(cells))
        for top in range(first - 2, max(first - MAX_HEADER_LINES, 0) - 1, -1):
            if is_header(joined := list(map("".join, zip_longest(*rows[top:first], fillvalue="")))):
                return separator, first, joined, True
        above = next((cells for cells in reversed(rows[:first]) if cells), [])
        has_header = len(above) >= width
        return separator, first, above if has_header else [str(i + 1) for i in range(width)], has_header
    is_prose = sum(line[:1].isdigit() for line in lines) < 2
    raise (NoTicksError if is_prose else DataError)(f"found no table of times and prices; it begins {lines[0][:60]!r}")


def _with_line_above(names: list[str], above: list[str]) -> list[str]:
    """Repeated names, such as Price under Bid and under Ask, are told apart by the line above if it can."""
    joined = [upper + name if names.count(name) > 1 else name for upper, name in zip(above, names, strict=False)]
    return joined if len(set(joined)) == len(names) else names


def _separator_of_rows(lines: list[str], of_header: str, width: int) -> str:
    """Some programs write the header with tabs and the rows with commas."""
    rows = [line for line in lines if line.strip()]
    if sum(len(_split(row, of_header)) > 1 for row in rows) * 2 >= len(rows):
        return of_header
    fitting = (other for other in ",\t;|" if sum(len(_split(row, other)) == width for row in rows) * 2 > len(rows))
    return next(fitting, of_header)


def _is_cut_short(end: str, separator: str) -> bool:
    """A download that stopped in mid-line may have stopped in mid-price."""
    *_, previous, last = ["", *end.split("\n")]
    before, after = _split(previous, separator), _split(last, separator)
    if not after or len(after) != len(before):
        return 0 < len(after) < len(before)
    whole = re.match(r"\d+", before[-1])
    return bool(whole and after[-1].isdecimal() and 5 * int(after[-1][:30]) < int(whole[0][:30]) and len(after) <= 3)


def _with_short_rows(frame: pl.DataFrame, widths: pl.Series, width: int) -> pl.DataFrame:
    """A row that lacks a cell may have lost any of them. Only a last column of notes is often left off."""
    last = frame[str(width - 1)].drop_nulls()
    if (widths >= width).sum() * 2 <= len(widths) or last.str.contains(r"^\W*\d").sum() * 2 <= len(last):
        return frame
    return frame.with_columns(pl.col(MISFIT) | ((widths > 1) & (widths < width)))


def _read_plain(text: bytes, offset: int, separator: str, start: int, width: int) -> pl.DataFrame:
    """Without quotes a line is a row, and polars splits it many times as fast as the csv module."""
    blocks: list[pl.DataFrame] = []
    position = offset
    while position < len(text) or not blocks:
        end = text.find(b"\n", position + BLOCK_BYTES) + 1 or len(text)
        blocks.append(_read_block(memoryview(text)[position:end], separator, width))
        position = end
    frame = pl.concat(blocks).with_row_index(LINE, start + 1)
    if not 0 < frame[str(width - 1)].null_count() < frame.height:
        return frame
    lines = pl.Series([text[offset:]]).cast(pl.String).str.split("\n")[0][: frame.height]
    return _with_short_rows(frame, lines.str.count_matches(separator, literal=True) + 1, width)


def _read_block(lines: memoryview, separator: str, width: int) -> pl.DataFrame:
    def read(columns: int, *, cut: bool) -> pl.DataFrame:
        text = separator.join(map(str, range(columns))).encode() + b"\n" + lines
        return pl.read_csv(text, separator=separator, quote_char=None, infer_schema=False, truncate_ragged_lines=cut)

    with suppress(pl.exceptions.PolarsError):
        return read(width, cut=False).with_columns(pl.lit(False).alias(MISFIT))
    # Some rows are too long. Two spare columns show whether that is by more than separators.
    spare = pl.col(str(width), str(width + 1))
    is_used = pl.any_horizontal(spare.str.strip_chars().fill_null("") != "")
    return read(width + 2, cut=True).with_columns(is_used.alias(MISFIT)).drop(str(width), str(width + 1))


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
    return _with_short_rows(frame_of(rows, lines, width), pl.Series(list(map(len, rows)), dtype=pl.Int64), width)
