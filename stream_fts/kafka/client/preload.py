"""Compile or load the kernels that read and write record batches, ahead of the first."""

from stream_fts.codec.texts import Texts
from stream_fts.kafka.client.batch_reader import read_batches
from stream_fts.kafka.client.batch_writer import RecordBatch
from stream_fts.pipeline.output import NO_ROWS


def load_batch_kernels() -> None:
    read_batches(b"", 0)
    nothing = Texts.of([])
    RecordBatch(nothing, NO_ROWS, nothing, NO_ROWS, nothing.data, most_bytes=0, transactional=False)
