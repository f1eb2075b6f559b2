"""The `stream-fts` command. A command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import ctypes
import gc
import logging
import os
import signal
import sys
from contextlib import suppress
from typing import Annotated, NoReturn

import typer

from stream_fts import __version__
from stream_fts.cli import admin, files, live
from stream_fts.cli.parameters import register
from stream_fts.cli.terminal import say, start_logging
from stream_fts.errors import DataError, UsageError, in_words

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8

app = typer.Typer(
    help="Streaming fuzzy forecasts of market ticks: live on Kafka, and as a backtest that gives the same values.",
    epilog="Each option is also read from STREAM_FTS_<OPTION>, and then from stream-fts.toml or --config.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
register(
    app,
    *(live.demo, live.serve, live.publish, live.watch, live.compile_),
    *(files.backtest, files.explain, files.fit, files.inspect),
    *(files.papers, files.schema, live.export_state),
    groups={
        ("admin", "Set up a cluster, and look after a group."): (
            admin.setup,
            admin.set_,
            admin.reset,
            admin.move,
            admin.dead_letters,
        ),
        ("download", "Fetch an exchange's files."): (files.taifex,),
    },
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"stream-fts {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def main() -> None:
    _tune_interpreter()
    start_logging()
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Unwinding removes partial files. A service sets its own handler.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        # On Windows typer would expand globs itself, and so turn --symbol TX* into the names of files.
        app(prog_name="stream-fts", windows_expand_args=False)
    except (UsageError, DataError, OSError) as error:
        say(f"error: {in_words(error)}", logging.ERROR)
        _fail(2 if isinstance(error, UsageError) else 1)
    except SystemExit as ending:
        if isinstance(ending.code, int) and ending.code:
            _fail(ending.code)
        raise


def _tune_interpreter() -> None:
    # Batches make many short-lived objects and no cycles, so frequent collections find nothing.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    # Nothing here multiplies matrices, and BLAS's idle threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Each batch's arrays would go back to the system and be faulted in again, and what one thread frees would be
    # lost to the others. The first is polars' allocator.
    os.environ["_RJEM_MALLOC_CONF"] = ",".join(filter(None, ["narenas:1", os.environ.get("_RJEM_MALLOC_CONF")]))
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
    # A thread that comes back from a kernel or from polars should not wait 5 ms for the GIL.
    sys.setswitchinterval(0.0005)


def _fail(status: int) -> NoReturn:
    """Exit at once: a thread may still be compiling, and LLVM does not survive the interpreter's shutdown."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)
