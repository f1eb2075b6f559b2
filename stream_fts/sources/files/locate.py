"""From what the user typed to the text of each table: folders, globs, archives, standard input and encodings."""

import codecs
import glob
import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from pathlib import Path, PurePath
from typing import IO

import numpy as np
import polars as pl

from stream_fts.errors import DataError, UsageError
from stream_fts.options import expand_home

_BY_NAME = attrgetter("parts")
"""Windows would order paths without regard to case, and so play ties in another order."""
STDIN = "-"
_TEXT = {".csv", ".tsv", ".txt", ".rpt", ".json", ".jsonl", ".ndjson"}
SUFFIXES = _TEXT | {".parquet", ".feather", ".arrow", ".xlsx", ".zip", ".gz"}
_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_PICKLE = "a pickle, which can run code and is never loaded: save it as Parquet or CSV"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook: save it as .xlsx or CSV",
    b"%PDF": "a PDF document",
    b"Rar!": "a RAR archive: unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it first",
    b"\xfd7zXZ": "an xz archive: unpack it first",
    b"BZh91AY": "a bzip2 archive: unpack it first",
    b"\x28\xb5\x2f\xfd": "a zstd archive: unpack it first",
    b"FEA1": "a Feather file of version 1: save it as version 2, or as Parquet",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"(dp0\n", b"(lp0\n", b"ccopy_reg\n"), _PICKLE
    ),
    b"SFTSFILE": "a state file: pass it with --load-state",
}


@dataclass(frozen=True)
class Source:
    """One table's bytes, not yet loaded.

    `label` is for messages. `names` are the table's own, its archive's and its folders', nearest first.
    """

    label: str
    names: tuple[str, ...]
    load: Callable[[], bytes]


def expand(patterns: list[str]) -> list[Path]:
    """The files meant, each once. Standard input stays `-`."""
    files: dict[Path, Path] = {}
    for pattern in patterns:
        path = expand_home(pattern)
        matched = [path] if pattern == STDIN or path.exists() else _glob(path)
        if not matched:
            raise UsageError(f"{pattern}: no such file")
        for match in matched:
            inside = _tables_in(match) if match.is_dir() else [match]
            if not inside:
                raise UsageError(f"{match}: the folder holds no {', '.join(sorted(SUFFIXES))} file")
            for file in inside:
                files.setdefault(file.resolve(), file)
    return list(files.values())


def _glob(pattern: Path) -> list[Path]:
    return sorted(map(Path, glob.glob(str(pattern), recursive=True)), key=_BY_NAME)  # noqa: PTH207 (it may be absolute)


def _tables_in(folder: Path) -> list[Path]:
    found = (path for path in folder.rglob("*") if path.suffix.lower() in SUFFIXES and path.is_file())
    return sorted((path for path in found if not _is_hidden(path.relative_to(folder))), key=_BY_NAME)


def _is_hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "~$")) or part == "__MACOSX" for part in path.parts)


def sources_of(path: Path, limit_mb: int, stdin: IO[bytes] | None = None) -> Iterator[Source]:
    """One source for a plain or gzipped file, and one for each member of a zip."""
    label, limit = str(path), limit_mb << 20
    piped: bytes | None
    if label == STDIN:
        label, piped = "stdin", (stdin or sys.stdin.buffer).read()
    else:
        piped = None if path.is_file() else path.read_bytes()  # A pipe can be read only once.

    def opener() -> IO[bytes]:
        return path.open("rb") if piped is None else io.BytesIO(piped)

    names = (_stem(label), *(folder.name for folder in path.parents))
    with opener() as file:
        start = file.read(4)
    if not start.startswith(_ZIP):
        yield Source(label, names, partial(_read_plain, opener, limit))
        return
    try:
        with opener() as file, zipfile.ZipFile(file) as archive:
            members = [m for m in archive.infolist() if not m.is_dir() and not _is_hidden(PurePath(m.filename))]
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise DataError(f"{label}: the zip is damaged or cut short: download it again") from None
    if sum(member.file_size for member in members) > limit:
        raise DataError(f"{label}: {too_large(limit)}")
    if any(member.filename in ("[Content_Types].xml", "mimetype") for member in members):
        if not any(member.filename == "xl/workbook.xml" for member in members):
            raise DataError(f"{label}: it is a document or a spreadsheet workbook, and not .xlsx: save it as CSV")
        yield from _sheets(label, names, opener)
        return
    if not members:
        raise DataError(f"{label}: the zip is empty")
    for member in members:
        name = label if len(members) == 1 else f"{label}:{member.filename}"
        inside = (_stem(member.filename), *(folder.name for folder in PurePath(member.filename).parents))
        yield Source(name, inside + names, partial(_read_member, opener, member))


def _sheets(label: str, names: tuple[str, ...], opener: Callable[[], IO[bytes]]) -> Iterator[Source]:
    """Each sheet that is not empty, as the CSV that Excel would save. Of several, each is named by its tab."""
    import fastexcel

    options = {"has_header": False, "infer_schema_length": 0, "raise_if_empty": False, "drop_empty_rows": False}
    try:
        with opener() as file:
            read = pl.read_excel(io.BytesIO(file.read()), sheet_id=0, **options)  # type: ignore[call-overload]
    except (fastexcel.FastExcelError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise DataError(f"{label}: the workbook is damaged: {str(error).splitlines()[0]}") from None
    sheets = {name: _as_csv(sheet) for name, sheet in read.items() if sheet.height}
    if len(sheets) < 2:
        yield Source(label, names, partial(bytes, b"".join(sheets.values())))
        return
    for tab, text in sheets.items():
        tab_names = () if re.fullmatch(r"(?i)(sheet|工作表)\s*\d*", tab) else (tab,)
        yield Source(f"{label}:{tab}", tab_names + names, partial(bytes, text))


def _as_csv(sheet: pl.DataFrame) -> bytes:
    """A column of dates has no time of day, though the reader gives each its midnight."""

    def cells(column: pl.Series) -> pl.Series:
        column = column.cast(pl.String)
        dated = column.filter(column.str.contains(r"^\d{4}-\d\d-\d\d \d"))
        return column.str.strip_suffix(" 00:00:00") if dated.str.ends_with(" 00:00:00").all() else column

    return pl.DataFrame([cells(column) for column in sheet]).write_csv(include_header=False).encode()


def _stem(name: str) -> str:
    path = PurePath(name)
    while path.suffix.lower() in SUFFIXES:
        path = path.with_suffix("")
    return path.name


def too_large(limit: int) -> str:
    return f"it unpacks to over {limit >> 20:,} MB: raise --max-unpacked-mb if that is expected"


def _read_plain(opener: Callable[[], IO[bytes]], limit: int) -> bytes:
    with opener() as file:
        data = file.read()
    if not data.startswith(_GZIP):
        return _checked(data)
    try:
        # The size in the trailer wraps at 4 GB and can lie, so count without keeping before keeping any.
        with gzip.open(io.BytesIO(data)) as stream:
            while stream.read(1 << 20):
                if stream.tell() > limit:
                    raise DataError(too_large(limit))
        return _checked(gzip.decompress(data))
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise DataError("the gzip file is damaged or cut short: download it again") from None


def _read_member(opener: Callable[[], IO[bytes]], member: zipfile.ZipInfo) -> bytes:
    if member.flag_bits & 1:
        raise DataError("the zip has a password: unpack it first")
    try:
        with opener() as file, zipfile.ZipFile(file) as archive, archive.open(member) as stream:
            return _checked(stream.read(member.file_size))
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError, OSError) as error:
        raise DataError(f"the zip is damaged or cut short ({error}): download it again") from None


def _checked(data: bytes) -> bytes:
    if data.startswith((*_ZIP, _GZIP)):
        raise DataError("it is an archive inside an archive: unpack the outer one first")
    for magic, what in _FOREIGN.items():
        if data.startswith(magic):
            raise DataError(f"it is {what}")
    return data


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _candidates(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) // 8:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8", "cp950")


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text, and the encoding that it was in."""
    names = (encoding,) if encoding else _candidates(data)
    # Exchange files have a Chinese header over many megabytes of ASCII, which need no decoding.
    cut = data.find(b"\n") + 1
    if "cp950" not in names or np.frombuffer(data, np.uint8)[cut:].max(initial=0) > 127:
        cut = len(data)
    head, tail = data[:cut], memoryview(data)[cut:]
    for name in names:
        try:
            text = head.decode(name).removeprefix("\ufeff").encode() + tail
        except (UnicodeError, LookupError):
            continue
        if b"\0" in text:
            raise DataError("it is binary data, not a table")
        if b"\n" not in text[:65536]:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return text, name.removesuffix("-sig")
    if not encoding and b"\0\0\0" in data[:4096]:
        raise DataError("it is binary data, not a table")
    raise DataError(f"it is not text in {' or '.join(names)}: name its encoding with --encoding")
