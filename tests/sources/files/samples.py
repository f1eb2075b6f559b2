"""Small files of our own making, in the formats that users bring."""

import io
import zipfile
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from stream_fts.progress import Progress
from stream_fts.sources.files.locate import expand
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.times import to_datetime

TAIPEI = ZoneInfo("Asia/Taipei")
TAIFEX_HEADER = "成交日期,商品代號,到期月份(週別),成交時間,成交價格,成交數量(B+S),近月價格,遠月價格,開盤集合競價 "


def taifex(*rows):
    lines = [
        f"{day},{product:<7},{month:<11},{time},{price},{size},-,-, " for day, product, month, time, price, size in rows
    ]
    return "\r\n".join([TAIFEX_HEADER, *lines, ""]).encode("cp950")


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def save(content, name="sample.csv"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def play(*names, **options):
    """The ticks as (symbol, time, price, volume), and all that was said about them."""
    said, rows, progress = [], [], Progress()
    progress.say, progress.warn = said.append, lambda text: said.append(f"warning: {text}")
    for ticks in Playlist(expand(list(map(str, names))), ReadOptions(**options), progress):
        rows += zip(ticks.symbols(), map(to_datetime, ticks.ts.tolist()), ticks.price, ticks.volume, strict=True)
    return rows, "\n".join(said)


def read(content, name="sample.csv", **options):
    return play(save(content, name), **options)


def taipei(*parts):
    return datetime(*parts, tzinfo=TAIPEI).astimezone(UTC)
