"""One owned partition of the ticks: from its records to forecasts, marks and dead letters."""

import logging
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any

from aiokafka import TopicPartition

from stream_fts.engine.batch import Forecasts
from stream_fts.engine.engine import Engine
from stream_fts.errors import DataError
from stream_fts.service.forecaster import Forecaster
from stream_fts.service.kafka.checkpoints import Checkpoints
from stream_fts.service.kafka.config import LEARNED_TICKS, Config
from stream_fts.service.kafka.families import Families
from stream_fts.service.kafka.fetched import Fetched
from stream_fts.service.kafka.layout import Layout
from stream_fts.service.kafka.owners import Owners
from stream_fts.service.kafka.recovery import Recovered
from stream_fts.service.kafka.sender import KEY_HASHES, Sender, partition_for
from stream_fts.service.kafka.state import Position
from stream_fts.service.monitor import LEARNED, TOO_MANY_SYMBOLS, WRONG_PARTITION
from stream_fts.ticks import matches
from stream_fts.wire.decode import Decoded, Decoder, Rejection

log = logging.getLogger(__name__)
WARNING_SECONDS = 60.0


@dataclass(frozen=True)
class Shared:
    """What the partitions of one connection have in common."""

    config: Config
    forecaster: Forecaster
    sender: Sender
    owners: Owners
    layout: Layout
    decoder: Decoder
    warned_at: dict[str, float] = field(default_factory=dict)


class Partition:
    """One partition of the ticks that this instance owns: its engine, its position and its transactions.

    `alone` says that no other instance reads this topic, so that no claim to a symbol can be contested.
    """

    def __init__(
        self, shared: Shared, place: TopicPartition, engine: Engine, producer: Any, start: Recovered, *, alone: bool
    ) -> None:
        self.place, self.engine, self.offset = place, engine, start.position.offset
        self._last, self._alone = start.position.last, alone
        self._shared, self._config, self._monitor = shared, shared.config, shared.forecaster.monitor
        self.checkpoints = Checkpoints(shared.config.topics, place, engine, producer, start)
        self.waits_for: str | None = None
        """The family that must be gathered here before the next record can be read."""
        self._families = engine.marker and Families(
            engine.marker, shared.owners, self._monitor, place.partition, alone=alone
        )
        self.output = self.checkpoints.transaction if shared.config.exactly_once else shared.sender

    async def forecast(self, fetched: Fetched, decoded: Decoded) -> Forecasts | None:
        """Of what was fetched, or of as much as comes before a family that it `waits_for`. The caller sends them."""
        if self._families and (stop := self._families.first_to_gather(decoded.ticks, decoded.origins, fetched)):
            count, self.waits_for = stop
            if not count:
                return None
            fetched = Fetched.of(fetched.records[:count])
            decoded = self._shared.decoder.decode(fetched.values)
        if self._config.exactly_once:
            await self.checkpoints.begin()
        forecasts = await self._forecast(fetched, decoded)
        self.offset, self._last = fetched.last[0] + 1, fetched.last
        return forecasts

    def fix_checkpoint(self, *, final: bool) -> Position | None:
        return self.checkpoints.fix(self.offset, self._last, final=final)

    async def _forecast(self, fetched: Fetched, decoded: Decoded) -> Forecasts:
        has_room = len(self.engine.slots) + len(decoded.ticks.names) <= self.engine.capacity
        if has_room:
            await self._claim(decoded.ticks.names)
        ours = self._pass_over_learned(self._keep_ours(decoded.selected(self._config.symbols), fetched))
        present = ours.ticks.names if ours is decoded else ours.ticks.present()
        if self._families:
            await self._families.silence_the_split(present)
        self.checkpoints.before_change(present if has_room else None)
        ours = ours.once(self.engine.twins)
        self.checkpoints.journal.spent |= not has_room or bool(self._monitor.split_families)
        self.checkpoints.journal.add(ours.ticks)
        forecasts = await self._shared.forecaster.forecast(self.engine, ours.ticks)
        self._monitor.count(forecasts)
        self._monitor.count_left_out(ours)
        if not has_room:
            present = self._claim_those_admitted(forecasts) + [name for name in present if name in self.engine.slots]
        await self._dead_letter(fetched, ours, forecasts)
        self.checkpoints.changed.update(present, forecasts.expired)
        return forecasts

    async def _claim(self, symbols: list[str]) -> None:
        owners = self._shared.owners
        owners.claim((name for name in symbols if matches(name, self._config.symbols)), self.place.partition)
        if not self._alone:
            await owners.settle(symbols)

    def _claim_those_admitted(self, forecasts: Forecasts) -> list[str]:
        """Near its limit, only the engine can tell which symbols it takes. Return those that it forecast."""
        owners, held, present = self._shared.owners, self.engine.slots, forecasts.ticks.present()
        owners.release((name for name in forecasts.expired if name not in held), self.place.partition)
        owners.claim((name for name in present if name in held), self.place.partition)
        return present

    def _keep_ours(self, decoded: Decoded, fetched: Fetched) -> Decoded:
        """Reject the symbols that belong to another partition."""
        number, owner_of, ticks = self.place.partition, self._shared.owners.partition_of, decoded.ticks
        ours = [owner_of.get(name, number) == number for name in ticks.names]
        if all(ours):
            return decoded
        kept, rejected = [], list(decoded.rejected)
        for origin, code in zip(decoded.origins, ticks.codes.tolist(), strict=True):
            if ours[code]:
                kept.append(origin)
            else:
                name, key = ticks.names[code], fetched.records[origin].key
                detail = _why_astray(name, key, number, owner_of[name], self._shared.layout.partitions)
                rejected.append((origin, Rejection(WRONG_PARTITION, detail)))
        return replace(decoded, ticks=ticks[ticks.of_symbols(ours)], origins=kept, rejected=rejected)

    def _pass_over_learned(self, decoded: Decoded) -> Decoded:
        """Leave out the ticks that --load-state has learned already, if the user has agreed to that."""
        if not (overlap := self.engine.overlap(decoded.ticks)):
            return decoded
        if LEARNED_TICKS not in self._config.accept:
            if overlap.warning:
                raise DataError(
                    f"{overlap.warning}. To pass over the ticks that it has learned, --accept {LEARNED_TICKS}"
                )
            return decoded
        return decoded.without(overlap.rows, LEARNED)

    async def _dead_letter(self, fetched: Fetched, decoded: Decoded, forecasts: Forecasts) -> None:
        """Send on what was rejected or refused. What is too large to copy is cut short: `source` names the whole."""
        if not decoded.rejected and not len(forecasts.refused):
            return
        full = Rejection(TOO_MANY_SYMBOLS, f"{self.engine.capacity:,} symbols are held: raise --max-symbols")
        refused = [(decoded.origins[row], full) for row in forecasts.refused.tolist()]
        rejected = dict(sorted(decoded.rejected + refused))
        most = self._shared.layout.batch_bytes * 2 // 5
        letters, headers, topic = [], [], self._config.topics.dead_letters
        for index, (reason, detail) in rejected.items():
            record = fetched.records[index]
            source = f"{self.place.topic}/{self.place.partition}/{record.offset}"
            letters.append((record.key and record.key[:most], record.value and record.value[:most]))
            notes = {"reason": reason, "detail": detail, "source": source}
            headers.append([(name, text.encode(errors="replace")) for name, text in notes.items()])
            if monotonic() - self._shared.warned_at.get(reason, -WARNING_SECONDS) >= WARNING_SECONDS:
                self._shared.warned_at[reason] = monotonic()
                log.warning("rejected %s as %s (%r); it and any like it go to %s", source, reason, detail, topic)
        await self.output.send(topic, 0, letters, headers)


def _why_astray(symbol: str, key: bytes | None, came: int, home: int, partitions: int) -> str:
    what, move = (
        f"{symbol} came on partition {came} and belongs to {home}",
        "`stream-fts admin move` moves its learning",
    )
    places = {partition_for(key or b"", partitions, name): name for name in KEY_HASHES}
    if key and came in places and home in places:
        return (
            f"{what}: one producer hashes its key by {places[came]} and another by {places[home]}. Set librdkafka's "
            f"partitioner=murmur2_random, or publish with --key-hash crc32; {move}"
        )
    return f"{what}: give all its ticks one key and one partitioner; {move}"
