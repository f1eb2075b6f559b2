"""What the partitions of one connection to the cluster have in common."""

from dataclasses import dataclass

from stream_fts.codec.decode import Decoder
from stream_fts.kafka.client.sender import Sender
from stream_fts.kafka.consumer.cluster_setup import ClusterLayout
from stream_fts.kafka.consumer.config import Config
from stream_fts.kafka.store.last_values_topic import OutputEnds
from stream_fts.kafka.store.owners_topic import Owners
from stream_fts.server.service import Service


@dataclass(frozen=True)
class Connection:
    """`sender` is not transactional."""

    config: Config
    service: Service
    sender: Sender
    owners: Owners
    layout: ClusterLayout
    decoder: Decoder
    output_ends: OutputEnds
