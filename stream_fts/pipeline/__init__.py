"""The one loop that every command runs. It does no I/O, and has no clock and no event loop.

    source -> Batch -> Pipeline -> Output -> sinks
                          |
                        store

Begin at `pipeline.py`. Its `engine` holds every symbol's model, its marks and its scores. Pipelines are made,
with their sinks, in `backtest/run.py`, in `server/service.py` and for Kafka in `kafka/consumer/partition.py`.
"""
