"""The sheets of an Excel workbook, each as the CSV that Excel would save."""

import io
import logging

import polars as pl

from stream_fts.errors import DataError

logging.getLogger("fastexcel").setLevel(logging.ERROR)


def sheets_of(data: bytes) -> dict[str, bytes]:
    """Those that are not empty."""
    import fastexcel

    try:
        options = {"has_header": False, "infer_schema_length": 0, "raise_if_empty": False, "drop_empty_rows": False}
        sheets = pl.read_excel(io.BytesIO(data), sheet_id=0, **options)  # type: ignore[call-overload]
    except (fastexcel.FastExcelError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise DataError(f"the workbook is damaged: {str(error).splitlines()[0]}") from None
    return {name: _as_csv(sheet) for name, sheet in sheets.items() if sheet.height}


def _as_csv(sheet: pl.DataFrame) -> bytes:
    """A column of dates has no time of day, though the reader gives each its midnight."""

    def cells(column: pl.Series) -> pl.Series:
        column = column.cast(pl.String)
        dated = column.filter(column.str.contains(r"^\d{4}-\d\d-\d\d \d"))
        return column.str.strip_suffix(" 00:00:00") if dated.str.ends_with(" 00:00:00").all() else column

    return pl.DataFrame([cells(column) for column in sheet]).write_csv(include_header=False).encode()
