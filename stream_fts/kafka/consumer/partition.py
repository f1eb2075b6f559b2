"""One partition of the ticks that this instance owns: a pipeline whose sink and whose store are topics."""

import asyncio
from time import monotonic

from aiokafka import TopicPartition

from stream_fts.codec.encode import encode_forecasts, encode_marks
from stream_fts.errors import DataError
from stream_fts.kafka.client.record_batches import Fetched
from stream_fts.kafka.client.sender import KEY_HASHES, Sender, partition_for
from stream_fts.kafka.consumer.connection import LEARNED_TICKS, Connection
from stream_fts.kafka.consumer.families import FamilyPlacement
from stream_fts.kafka.store.checkpoint import Checkpointer
from stream_fts.pipeline.batch import Batch, Output, Rejection, concatenated
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.pipeline import AlreadyLearnedError, Pipeline
from stream_fts.progress import SILENT
from stream_fts.server.monitor import WRONG_PARTITION
from stream_fts.ticks import is_clock, matches


class TopicSink:
    """It keeps each output until `flush`, since a sink cannot wait for a broker.

    Several partitions may share one. Live, a poll brings each only a few ticks, and encoding and sending cost by the
    call.
    """

    def __init__(self, connection: Connection, sender: Sender) -> None:
        self._topics, self._partitions = connection.config.topics, connection.layout.counts
        self._sender, self._monitor = sender, connection.service.monitor
        self._outputs: list[Output] = []

    def __call__(self, output: Output) -> None:
        self._outputs.append(output)

    async def flush(self, received: float) -> None:
        """Send all that is kept, and then show it. `received` is when its ticks were polled."""
        outputs, self._outputs, topics, monitor = self._outputs, [], self._topics, self._monitor
        if outputs:
            ticks, forecasts = concatenated([(output.ticks, output.messages()) for output in outputs])
            values = encode_forecasts(ticks, forecasts, monitor.settings.model)
            await self._sender.send_by_symbol(topics.forecasts, self._partitions[topics.forecasts], ticks, values)
            monitor.latency.observe(monotonic() - received, len(ticks))
            monitor.show_forecasts(ticks, forecasts)
        if topics.marks and (
            parts := [output.marks.columns() for output in outputs if output.marks and output.marks.count]
        ):
            ticks, marks = concatenated(parts)
            await self._sender.send_by_symbol(
                topics.marks, self._partitions[topics.marks], ticks, encode_marks(ticks, marks)
            )
            monitor.show_marks(ticks, marks)


class Partition:
    """Around its pipeline it does what only Kafka needs: it claims symbols, and sends dead letters.

    `alone` says that no other instance reads this topic, so that no claim to a symbol can be contested.
    """

    def __init__(
        self,
        connection: Connection,
        tp: TopicPartition,
        engine: Engine,
        store: Checkpointer,
        sink: TopicSink,
        *,
        alone: bool,
    ) -> None:
        self.tp, self.engine, self.store, self.sink, self._alone = tp, engine, store, sink, alone
        self._connection, self._config, self._monitor = connection, connection.config, connection.service.monitor
        self._pipeline = Pipeline(
            engine,
            sinks=[self._monitor.count, sink, store.last_values],
            store=store,
            symbols=self._config.symbols,
            on_already_learned="drop" if LEARNED_TICKS in self._config.accept else "raise",
            warn=SILENT.say,  # What it refuses is logged as a dead letter.
        )
        self.placement = FamilyPlacement(engine, engine.families, connection, tp.partition) if engine.families else None
        self.awaited_family: str | None = None
        """The family of the next record, whose state is elsewhere. It must move here first, or be found to stay."""
        self.may_move: asyncio.Task[bool] | None = None

    async def process(self, fetched: Fetched) -> None:
        """Forecast the fetched records. Stop early at a family whose state is still on another partition."""
        batch = self._connection.decoder.decode(fetched.values)
        if self.placement and (stop := self.placement.first_to_migrate(batch, fetched)):
            count, self.awaited_family = stop
            self.may_move = asyncio.create_task(self.placement.may_move(stop[1], fetched.records[count].offset))
            if not count:
                return
            fetched = Fetched.of(fetched.records[:count])
            batch = self._connection.decoder.decode(fetched.values)
        if self._config.exactly_once:
            await self.store.begin_transaction()

        # Near its limit, only the engine can tell which symbols it takes and which expire.
        has_room = self.engine.has_room_for(batch.ticks.names)
        symbols = [name for name in batch.ticks.names if matches(name, self._config.symbols) and not is_clock(name)]
        # Only a trade claims a symbol or a family, since quotes may come from a producer that puts them elsewhere.
        traded = set(symbols if batch.ticks.quotes is None else batch.ticks.traded())
        if has_room:
            self._connection.owners.claim(claimed := [name for name in symbols if name in traded], self.tp.partition)
            if not self._alone:
                await self._connection.owners.settle(claimed)
        batch, symbols = self._without_foreign_symbols(batch, symbols, fetched)
        if self.placement:
            await self.placement.claim([name for name in symbols if name in traded], batch, fetched)
            self.store.journal.needs_snapshots |= self.placement.follow_claims()
            batch = self.placement.with_keyed_clocks(batch, fetched)
        self.store.journal.needs_snapshots |= not has_room

        try:
            output = await self._connection.service.process(self._pipeline, batch)
        except AlreadyLearnedError as error:
            raise DataError(f"{error}. To pass over the ticks that it has learned, --accept {LEARNED_TICKS}") from None

        if not has_room:
            symbols = [name for name in symbols if name in self.engine.slots]
            self._claim_those_admitted(output)
        self.store.snapshotter.after_batch([*symbols, *output.challenged])
        await self._send_dead_letters(fetched, output)
        self.store.offset, self.store.last = fetched.last[0] + 1, fetched.last

    def look_for_strays(self) -> None:
        """Call it between two batches. Another partition's claim may have made strays of the symbols here."""
        if self.placement:
            self.store.journal.needs_snapshots |= self.placement.follow_claims()
            self.placement.report_strays()

    def _claim_those_admitted(self, output: Output) -> None:
        owners, held = self._connection.owners, self.engine.slots
        owners.release((name for name in output.expired if name not in held), self.tp.partition)
        owners.claim((name for name in output.ticks.present() if name in held), self.tp.partition)

    def _without_foreign_symbols(self, batch: Batch, symbols: list[str], fetched: Fetched) -> tuple[Batch, list[str]]:
        """Reject the ticks of those symbols that belong to another partition."""
        here, owner_of = self.tp.partition, self._connection.owners.partition_of
        if not (foreign := {name for name in symbols if owner_of.get(name, here) != here}):
            return batch, symbols
        rejections = {}
        for row, name in enumerate(batch.ticks.symbols()):
            if name in foreign:
                key, partitions = fetched.key_of(batch.origins[row]), self._connection.layout.partitions
                rejections[row] = Rejection(
                    WRONG_PARTITION, _wrong_partition_detail(name, key, here, owner_of[name], partitions)
                )
        return batch.reject(rejections), [name for name in symbols if name not in foreign]

    async def _send_dead_letters(self, fetched: Fetched, output: Output) -> None:
        """A record that is too large to copy is cut short. Its header `source` says where the whole is."""
        if not output.rejected:
            return
        most = self._connection.layout.batch_bytes * 2 // 5
        letters, headers, topic = [], [], self._config.topics.dead_letters
        for index, (reason, detail) in dict(sorted(output.rejected)).items():
            record = fetched.records[index]
            source = f"{self.tp.topic}/{self.tp.partition}/{record.offset}"
            letters.append((record.key and record.key[:most], record.value and record.value[:most]))
            notes = {"reason": reason, "detail": detail, "source": source}
            headers.append([(name, text.encode(errors="replace")) for name, text in notes.items()])
            self._monitor.warn(
                reason, "rejected %s as %s (%r); it and any like it go to %s", source, reason, detail, topic
            )
        await self.store.output.send(topic, 0, letters, headers)


def _wrong_partition_detail(symbol: str, key: bytes, came_on: int, owner: int, partitions: int) -> str:
    what, move = (
        f"{symbol} came on partition {came_on} and belongs to {owner}",
        "`stream-fts admin move` moves its learning",
    )
    hashes = {partition_for(key, partitions, name): name for name in KEY_HASHES}
    if key and came_on in hashes and owner in hashes:
        return (
            f"{what}: one producer hashes its key by {hashes[came_on]} and another by {hashes[owner]}. Set "
            f"librdkafka's partitioner=murmur2_random, or publish with --key-hash crc32; {move}"
        )
    return f"{what}: give all its ticks one key and one partitioner; {move}"
