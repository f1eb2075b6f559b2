"""`run_backtest`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

from stream_fts.api import options as given
from stream_fts.api.options import Modelling, PathLike, ReadingAndModelling, path_of, several, whole
from stream_fts.api.result import Backtest
from stream_fts.api.ticks import Data, inputs_of, progress_of, reading_of
from stream_fts.backtest.contest import RIVALS
from stream_fts.backtest.run import Outputs, backtest
from stream_fts.errors import UsageError
from stream_fts.limits import MAX_HORIZON, MAX_SYMBOLS
from stream_fts.marks.settings import Marking
from stream_fts.progress import Progress
from stream_fts.start import Start

if TYPE_CHECKING:
    from river.time_series.base import Forecaster

Rivals: TypeAlias = "str | Forecaster | Iterable[str | Forecaster] | Mapping[str, Forecaster] | None"


def run_backtest(
    data: Data,
    *,
    marks: bool = False,
    family: str | Iterable[str] | None = None,
    mark_every: float | None = None,
    against: Rivals = None,
    compare: bool = False,
    horizon: int = 1,
    load_state: PathLike | None = None,
    save_state: PathLike | None = None,
    output: PathLike | None = None,
    marks_output: PathLike | None = None,
    report: PathLike | None = None,
    max_symbols: int = MAX_SYMBOLS,
    workers: int | None = None,
    keep: bool = True,
    progress: bool | Progress = False,
    **options: Unpack[ReadingAndModelling],
) -> Backtest:
    """Forecast files or a polars or pandas frame, and score each forecast beside the last price.

    The keywords are the options of `stream-fts backtest`, and the values are the same. `against` also takes river
    forecasters, alone, in a list or by name: each symbol gets a clone, which learns its prices. With `keep=False`
    only the scores are kept, so that memory stays flat. `progress=True` prints how each file was understood.

    >>> import polars as pl
    >>> from river.time_series import HoltWinters
    >>> ticks = pl.DataFrame({"ts": range(1_736_125_200, 1_736_126_200), "price": [100, 101] * 500})
    >>> result = run_backtest(ticks, name="X", against={"mine": HoltWinters(alpha=0.5)})
    >>> result.forecasts.select("symbol", "seq", "price", pl.col("forecast").round()).row(-1)
    ('X', 1000, 101.0, 100.0)
    >>> result.scores.select("model", pl.col("skill") > 0.5).rows()
    [('fts', True), ('mine', False)]
    """
    given.refuse_unknown(options, ReadingAndModelling.__annotations__)
    chosen = given.among(options, Modelling.__annotations__)
    if not isinstance(chosen.get("model", ""), str):
        raise UsageError("model is a name, such as 'fts': give a forecaster of your own as against=")
    chosen["without"] = several("without", chosen.get("without"))
    marking = Marking.if_wanted(bool(marks or marks_output), several("family", family), mark_every)
    capacity = whole("max_symbols", max_symbols, 1, 100_000)
    with given.our_errors():
        start = Start.of(load_state=path_of(load_state), max_symbols=capacity, marking=marking, **chosen)
        reading = reading_of(options, quotes=bool(marking))
        run = backtest(
            inputs_of(data),
            start,
            reading,
            Outputs(*map(path_of, (output, report, save_state, marks_output))),
            rivals=_by_name(against) or dict.fromkeys(RIVALS * compare),
            horizon=whole("horizon", horizon, 1, MAX_HORIZON),
            workers=None if workers is None else whole("workers", workers, 1, 256),
            keep=keep,
            progress=progress_of(progress),
        )
    return Backtest(run)


def _by_name(against: Any) -> dict[str, Any]:
    """A forecaster without a name gets that of its class."""
    if against is None or isinstance(against, Mapping):
        return {str(name): model for name, model in (against or {}).items()}
    is_one = isinstance(against, str) or hasattr(against, "forecast") or not isinstance(against, Iterable)
    rivals: dict[str, Any] = {}
    for rival in [against] if is_one else against:
        if isinstance(rival, str):
            rivals[rival] = None
        else:
            name = type(rival).__name__
            rivals[f"{name} {len(rivals) + 1}" if name in rivals else name] = rival
    return rivals
