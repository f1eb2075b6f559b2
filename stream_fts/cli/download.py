"""`stream-fts download`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from stream_fts.cli.options import FeedUrl
from stream_fts.cli.terminal import TERMINAL

_DATES = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d"]


def taifex(
    from_: Annotated[datetime, Option("--from", formats=_DATES, metavar="DATE", help="The first day.")],
    to: Annotated[datetime | None, Option(formats=_DATES, metavar="DATE", help="The last, if not the same.")] = None,
    into: Annotated[Path, Option(metavar="FOLDER", help="Where the files go.")] = Path(),
    feed_url: FeedUrl = None,
) -> None:
    """Fetch each day's futures trades.

    It skips holidays, and the files that are already there.
    """
    from stream_fts.sources.download import download_taifex

    outcomes = download_taifex(from_.date(), (to or from_).date(), into, feed_url, TERMINAL)
    print(f"{into.resolve()}: " + ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()))
