"""`Stream`: the pipeline in the user's own process."""

import os
import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from stream_fts.api.common import PathLike, python_errors, write_file
from stream_fts.codec.encode import as_forecasts, as_marks
from stream_fts.errors import DataError, UsageError
from stream_fts.messages import Forecast, Mark
from stream_fts.models.common.stage import Job, Pending, finish, run_now
from stream_fts.models.settings import ModelOptions
from stream_fts.options import InputOptions, MarkOptions, StateOptions, refuse_unknown
from stream_fts.pipeline.pipeline import MissingFeatures, Pipeline
from stream_fts.pipeline.start import Start, load_kernels
from stream_fts.progress import SILENT
from stream_fts.sources.files.options import ReadOptions
from stream_fts.state import statefile

if TYPE_CHECKING:
    from stream_fts.models.explanations.frames import Inspection


class Stream:
    """Forecasts and marks for any number of symbols, a message at a time. They equal the backtest's, bit for bit.

    The keywords are those of `run_backtest` for the model, for marks and for `load_state`, and `symbol` and `timezone`.
    Any thread may call any method: calls take turns, and that is the order of the series. Repartitions run in a
    background thread, and a call waits for one only if it is late.

    >>> stream = Stream(marks=True)
    >>> for second in range(1000):
    ...     messages = stream.update({"symbol": "X", "ts": 1_736_125_200 + second, "price": 100 + second % 2})
    >>> messages[-1].seq, round(messages[-1].forecast)
    (1000, 100)
    >>> stream.latest("X") == messages[-1]
    True
    """

    @python_errors()
    def __init__(
        self,
        *,
        marks: bool = False,
        family: str | Iterable[str] | None = None,
        mark_every: float | None = None,
        load_state: PathLike | None = None,
        max_symbols: int = StateOptions.max_symbols,
        symbol: str | Iterable[str] | None = None,
        timezone: str | None = None,
        **options: Any,
    ) -> None:
        given = locals()
        refuse_unknown(options, ModelOptions)
        start = Start.of(ModelOptions.of(options), StateOptions.of(given), MarkOptions.of(given))
        reading = ReadOptions.for_run(InputOptions.of(given), start)
        load_kernels(start.settings, start.marking)
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="stream-fts repartition")
        self._engine, self._decoder = start.engine(partial(_submit, self._worker, os.getpid())), reading.decoder()
        self._engine.open_warm_start()
        self._pipeline = Pipeline(
            self._engine,
            [MissingFeatures(reading.features, SILENT.warn)] * bool(reading.features),
            symbols=reading.symbol,
            on_too_many_symbols="raise",
            learned_until={name: self._engine.last_trade_time(name) for name in self._engine.slots},
        )
        self._turn, self._saving = threading.RLock(), threading.Lock()

    def update(self, tick: Any) -> list[Mark | Forecast]:
        """Take in one message, and return the marks that fell due before it, and then its forecast.

        It is a `Tick`, a `Quote`, a `Clock`, or any message that the ticks topic takes: as a dict, as JSON, or as an
        SDK's object with `to_dict`. A quote, a trial match or a heartbeat gets no forecast. A bad message raises
        DataError, and changes nothing.
        """
        batch = self._decoder.decode_each([tick if type(tick) is dict else _as_message(tick)])
        if batch.rejected:
            raise DataError("the message is rejected as {}: {}".format(*batch.rejected[0][1]))
        try:
            with self._turn:
                output = finish(self._pipeline.steps(batch))
        except (DataError, UsageError):
            with python_errors():  # Around every call, it would take a tenth of the time.
                raise
        forecasts = as_forecasts(output.ticks, output.messages(), self._engine.settings.model)
        return [*as_marks(output.marks.rows()), *forecasts] if output.marks and output.marks.count else [*forecasts]

    def advance(self, ts: datetime | str | float) -> list[Mark]:
        """Say that market time has reached `ts`, as a clock message does, and return the marks that are due."""
        return [mark for mark in self.update({"event": "clock", "ts": ts}) if isinstance(mark, Mark)]

    def latest(self, symbol: str) -> Mark | Forecast | None:
        """What stands for the symbol's next trade: the last mark since its last trade, or else its forecast."""
        with self._turn:
            forecasts = as_forecasts(*self._engine.last_forecasts([symbol]), self._engine.settings.model)
            ticks, records = self._engine.last_marks([symbol])
        marks = as_marks(zip(ticks.symbols(), ticks.ts.tolist(), ticks.price.tolist(), records.tolist(), strict=True))
        return marks[0] if marks and forecasts and marks[0].seq == forecasts[0].seq else next(iter(forecasts), None)

    def explain(self, symbol: str) -> "Inspection":
        """The symbol's sets and rules, and what each part adds to its last forecast."""
        from stream_fts.models.explanations.frames import Inspection  # It needs polars.

        with self._turn:
            if symbol not in self._engine.slots:
                raise UsageError(f"no trade of {symbol!r} has come")
            return Inspection(self._engine.explain(symbol, None), self._engine.settings.on)

    def save(self, path: PathLike) -> None:
        """Write the state file that `load_state` and every command read. It appears whole or not at all."""
        with self._saving:
            with self._turn:
                snapshots = self._engine.snapshots()
            write_file(path, lambda: statefile.encode(snapshots), [])


def _submit(worker: ThreadPoolExecutor, process: int, job: Job) -> Pending:
    """The job runs here if the worker is gone: after a fork, or once the main thread has ended and an SDK's go on."""
    if os.getpid() == process:
        with suppress(RuntimeError):
            return worker.submit(job)
    return run_now(job)


def _as_message(tick: Any) -> Any:
    """Convert a caller's message to what the decoder takes: JSON as bytes, or a dict. It rejects anything else."""
    if isinstance(tick, str):
        return tick.encode(errors="surrogatepass")
    if isinstance(tick, bytearray | memoryview):
        return bytes(tick)
    if isinstance(tick, BaseModel | Mapping):
        return dict(tick)
    return next((getattr(tick, method)() for method in ("to_dict", "_asdict") if hasattr(tick, method)), tick)
