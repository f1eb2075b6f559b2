"""`run_backtest`: the backtest of the command line, called from Python."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from stream_fts.api.common import PathLike, python_errors, refuse_a_stuck_fork
from stream_fts.api.result import Backtest
from stream_fts.api.ticks import Data, inputs_of, progress_of
from stream_fts.backtest.run import backtest
from stream_fts.backtest.scoreboard import RIVALS, Rivals
from stream_fts.errors import UsageError
from stream_fts.marks.settings import Marking
from stream_fts.models.settings import ModelOptions
from stream_fts.options import BacktestOptions, InputOptions, MarkOptions, StateOptions, refuse_unknown
from stream_fts.pipeline.start import Start
from stream_fts.progress import Progress
from stream_fts.sources.files.options import ReadOptions

if TYPE_CHECKING:
    from river.base import Estimator

Against: TypeAlias = "str | Estimator | Iterable[str | Estimator] | Mapping[str, Estimator] | None"


def run_backtest(
    data: Data,
    *,
    marks: bool = False,
    family: str | Iterable[str] | None = None,
    mark_every: float | None = None,
    against: Against = None,
    exogenous: bool = False,
    compare: bool = False,
    horizon: int = BacktestOptions.horizon,
    load_state: PathLike | None = None,
    save_state: PathLike | None = None,
    output: PathLike | None = None,
    marks_output: PathLike | None = None,
    report: PathLike | None = None,
    report_symbol: str | Iterable[str] | None = None,
    hours: str | None = None,
    max_symbols: int = StateOptions.max_symbols,
    workers: int | None = None,
    keep: bool = True,
    progress: bool | Progress = False,
    **options: Any,
) -> Backtest:
    """Forecast files or a polars or pandas frame, and score each forecast beside the last price.

    The keywords are the options of `stream-fts backtest`, and the values are the same. `against` also takes river
    models, alone, in a list or by name, and each symbol gets a clone. A forecaster learns the prices. A regressor
    learns the next change from the last changes, the volume, the time, the quote and each `feature`. With
    `exogenous=True` a forecaster gets those as its `x` too. With `keep=False` only the scores are kept, so that memory
    stays flat. `progress=True` prints how each file was understood.

    >>> import polars as pl
    >>> from river.time_series import HoltWinters
    >>> ticks = pl.DataFrame({"ts": range(1_736_125_200, 1_736_126_200), "price": [100, 101] * 500})
    >>> result = run_backtest(ticks, name="X", against={"mine": HoltWinters(alpha=0.5)})
    >>> result.forecasts.select("symbol", "seq", "price", pl.col("forecast").round()).row(-1)
    ('X', 1000, 101.0, 100.0)
    >>> result.scores.select("model", pl.col("skill") > 0.5).rows()
    [('fts', True), ('mine', False)]
    """
    # Each keyword reaches its group of options by name. The rivals are objects, and are checked apart.
    given = locals() | options | {"against": None}
    refuse_a_stuck_fork()
    refuse_unknown(options, InputOptions, ModelOptions, BacktestOptions)
    if not isinstance(options.get("model") or "", str | os.PathLike):
        raise UsageError("model is a name, such as 'fts', or a file: give a forecaster of your own as against=")
    wanted, state, marked = BacktestOptions.of(given), StateOptions.of(given), MarkOptions.of(given)
    with python_errors():
        start = Start.of(ModelOptions.of(options), state, Marking.of(marked, implied=bool(marks_output)))
        reading = ReadOptions.for_run(InputOptions.of(options), start)
        rivals = Rivals(_by_name(against) or dict.fromkeys(RIVALS * compare), exogenous)
        run = backtest(
            inputs_of(data), start, reading, wanted, rivals=rivals, keep=keep, progress=progress_of(progress)
        )
    return Backtest(run)


def _by_name(against: Any) -> dict[str, Any]:
    """A model without a name gets that of its class."""
    if against is None or isinstance(against, Mapping):
        return {str(name): model for name, model in (against or {}).items()}
    is_one = isinstance(against, str) or hasattr(against, "learn_one") or not isinstance(against, Iterable)
    rivals: dict[str, Any] = {}
    for rival in [against] if is_one else against:
        if isinstance(rival, str):
            rivals[rival] = None
        else:
            name = type(rival).__name__
            rivals[f"{name} {len(rivals) + 1}" if name in rivals else name] = rival
    return rivals
