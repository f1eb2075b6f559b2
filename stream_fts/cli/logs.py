"""Standard error: lines for a person, or with `--log-format json`, an object a line."""

import json
import logging
import sys
import warnings
from datetime import UTC, datetime

from stream_fts.progress import printable

_handler = logging.StreamHandler()


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        return json.dumps(line | ({"traceback": self.formatException(record.exc_info)} if record.exc_info else {}))


def start_logging() -> None:
    """Ours from INFO up, and the other libraries' warnings."""
    _handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger().addHandler(_handler)
    logging.getLogger("stream_fts").setLevel(logging.INFO)
    # aiokafka logs every retry. We report each cause once, in our own words.
    logging.getLogger("aiokafka").propagate = False
    logging.getLogger("aiokafka").addHandler(logging.NullHandler())
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", logging.WARNING)


def log_as_json() -> None:
    _handler.setFormatter(_Json())


def say(text: str, level: int = logging.INFO) -> None:
    """One line of a command's own, which as text has no time before it."""
    if isinstance(_handler.formatter, _Json):
        logging.getLogger("stream_fts").log(level, "%s", text)
    else:
        print(printable(text), file=sys.stderr, flush=True)
