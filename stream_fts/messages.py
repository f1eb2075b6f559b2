"""The messages: ticks, quotes and clocks in, forecasts and marks out."""

from datetime import datetime
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from stream_fts.limits import MAX_FAMILY_LENGTH, MAX_MAGNITUDE, MAX_SYMBOL_LENGTH
from stream_fts.ticks import QUOTE_FIELDS, check_symbol, quote_number
from stream_fts.times import TAIPEI, to_datetime, to_micros

__all__ = ["Clock", "Forecast", "Mark", "Quote", "Tick"]

_Symbol = Annotated[str, Field(min_length=1, max_length=MAX_SYMBOL_LENGTH), AfterValidator(check_symbol)]
_Probability = Annotated[float, Field(ge=0, le=1)]


_TIME = "ISO 8601, or an epoch in s, ms, us or ns, told by its size"


class _Timed(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    @field_validator("ts", mode="before", check_fields=False, json_schema_input_type=str | float)
    @classmethod
    def _read_time(cls, ts: object, info: ValidationInfo) -> datetime:
        zone = (info.context or {}).get("zone") or TAIPEI
        return to_datetime(to_micros(ts, zone))


class _Input(_Timed):
    symbol: _Symbol
    ts: datetime = Field(description=_TIME)

    @field_validator(*QUOTE_FIELDS, mode="before", check_fields=False)
    @classmethod
    def _read_quote(cls, value: object) -> float | None:
        return quote_number(value)


class Tick(_Input):
    """One trade or index value. Other fields are ignored."""

    price: float = Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)
    volume: float | None = Field(None, ge=0, le=MAX_MAGNITUDE)
    bid: float | None = Field(None, description="the best bid when it traded; what is no number counts as unknown")
    ask: float | None = Field(None, description="the best ask")
    bid_size: float | None = Field(None, description="the size bid, in the unit of the volume")
    ask_size: float | None = Field(None, description="the size offered")

    @field_validator("price", "volume", mode="before")
    @classmethod
    def _refuse_booleans(cls, number: object) -> object:
        if isinstance(number, bool):
            raise ValueError("true and false are not numbers")
        return number


class Quote(_Input):
    """The best bid and ask, with no trade. It gets no forecast, and informs marks."""

    bid: float
    ask: float
    bid_size: float | None = None
    ask_size: float | None = None


class Clock(_Timed):
    """Market time has reached `ts`. The marks that are due by then are sent at once, and not with the next tick."""

    event: Literal["clock"]
    ts: datetime = Field(description=_TIME)
    family: str | None = Field(
        None, max_length=MAX_FAMILY_LENGTH, description="its globs, if there are several families"
    )


class Forecast(BaseModel):
    """What is expected of a symbol's tick `seq + 1`, said at its tick `seq`.

    With `--ahead`, each horizon adds three fields, such as `forecast_5s`, `lower_5s` and `upper_5s`.
    """

    model_config = ConfigDict(frozen=True, extra="allow")

    symbol: _Symbol
    seq: int = Field(ge=1, description="counts the symbol's accepted ticks from 1")
    ts: datetime = Field(description="the time of tick seq, in UTC")
    price: float = Field(description="the price of tick seq")
    forecast: float = Field(description="the expected next price")
    lower: float | None = Field(description="the interval's lower end; null until warm")
    upper: float | None = Field(description="the interval's upper end; null until warm")
    p_up: _Probability | None = Field(description="the probability of a higher next price; null until warm")
    p_down: _Probability | None = Field(description="the probability of a lower next price; null until warm")
    warm: bool = Field(description="until true, the forecast is the last price")
    model: str


class Mark(BaseModel):
    """What is expected of a symbol's next trade, said at `ts` from all that came before then."""

    model_config = ConfigDict(frozen=True)

    symbol: _Symbol
    seq: int = Field(ge=1, description="of the symbol's last trade")
    ts: datetime = Field(description="a point of the grid, in UTC; with the symbol it identifies the mark")
    price: float = Field(description="of the symbol's last trade")
    mark: float = Field(description="the expected price of the next trade")
    lower: float | None = Field(description="the interval's lower end; null for a symbol's first few trades")
    upper: float | None = Field(description="the interval's upper end")


Message = TypeVar("Message", Forecast, Mark)
