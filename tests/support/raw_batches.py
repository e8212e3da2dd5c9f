"""Record batches that aiokafka would refuse to write."""

import struct

from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from service import kafka

LATIN_2 = "źródło".encode("iso-8859-2")
_STAND_IN = "~" * len(LATIN_2)


def with_checksum(batch):
    return batch[:17] + struct.pack(">I", calc_crc32c(batch[21:])) + batch[21:]


def batch_of(values, odd=(), base=0):
    """The records whose index is in `odd` have a header name in Latin-2."""
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20)
    for index, value in enumerate(values):
        builder.append(index, None, b"key", value, [(_STAND_IN, b"x")] if index in odd else [])
    built = bytes(builder.build()).replace(_STAND_IN.encode(), LATIN_2)
    return with_checksum(struct.pack(">q", base) + built[8:])


async def produce(settings, topic, partition, batch):
    async with kafka.wire(settings) as wire:
        leader = (await wire.partitions([topic]))[partition].leader
        answer = await wire._send(leader, ProduceRequest(None, -1, 5000, [(topic, [(partition, batch)])]))
    return answer.topics[0][1][0][1] == 0
