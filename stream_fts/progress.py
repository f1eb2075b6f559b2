"""How long work tells what it is doing."""

import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import takewhile


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """Outside text for a terminal or a log: control codes and line breaks are written as their escapes."""
    return text if text.isprintable() else "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def in_keywords(text: str) -> str:
    """A message as Python's users need it: `--time-format` is `time_format`.

    After "say", a flag is followed by its value, so "say --time-format excel" is "say time_format='excel'".
    """

    def keyword(match: re.Match[str]) -> str:
        name, value = match[1].replace("-", "_"), match[2]
        if value and (value.isupper() or "say " in text[: match.start()]):
            return f"{name}={value}" if value.startswith(("'", '"')) else f"{name}={value!r}"
        return name + f" {value}" * bool(value)

    return re.sub(r"""(?<!\S)--([a-z][-a-z]*)(?: ('[^']*'|"[^"]*"|\w[-\w]*|%[%.\w]*\w|[.,]))?""", keyword, text)


class Progress:
    """It tells nobody. The command line's subclass writes to the terminal."""

    def say(self, text: str) -> None:
        """Take one line about the work, such as how a file was read."""

    def warn(self, text: str) -> None:
        """Take something that makes the result doubtful. In Python it is a warning, asked for or not."""
        callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
        ours = takewhile(lambda module: module.startswith(("stream_fts.", "contextlib")), callers)
        warnings.warn(in_keywords(text), stacklevel=1 + len(list(ours)))

    @contextmanager
    def counting(self, what: str, total: int) -> Iterator[Callable[[int], None]]:
        """Give the block a function that it calls with each count of units done."""
        yield lambda count: None

    def watch_compiler(self) -> None:
        """Be told that kernels are about to be loaded, and may have to be compiled."""


class _Printed(Progress):
    def say(self, text: str) -> None:
        print(printable(in_keywords(text)), file=sys.stderr)


SILENT, PRINTED = Progress(), _Printed()
