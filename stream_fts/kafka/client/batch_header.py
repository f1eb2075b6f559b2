"""The header of a record batch in Kafka's format 2."""

import struct

VERSION = 2
LENGTH, EPOCH, FORMAT, CHECKSUM, ATTRIBUTES, LAST_DELTA = 8, 12, 16, 17, 21, 23
FIRST_STAMP, LATEST_STAMP, COUNT, SIZE = 27, 35, 57, 61
"""Where its fields begin. The length counts from `EPOCH`, and the checksum from `ATTRIBUTES`."""
UNCHECKED, CHECKED = struct.Struct(">qiibI"), struct.Struct(">hiqqqhii")
"""The fields before `ATTRIBUTES`, and the rest."""
COMPRESSION, STAMPED_BY_BROKER, TRANSACTIONAL = 0x07, 0x08, 0x10
"""Bits of the attributes."""
