"""Decodes fetched bytes one batch at a time, so that a bad batch or record costs only itself."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from io import BytesIO

from aiokafka import TopicPartition, codec
from aiokafka.record.memory_records import MemoryRecords

# Base offset, length, magic, attributes, last offset's delta, first timestamp, producer id, number of records.
_HEADER = struct.Struct(">qi4xb4xhiq8xq6xi")
_FRAME = struct.Struct(">qi4xb")
_BEFORE_LENGTH_ENDS = 12
_CODEC, _TRANSACTIONAL, _CONTROL = 0x07, 0x10, 0x20
_DECOMPRESS = {0: bytes, 1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}


@dataclass(frozen=True, slots=True)
class Record:
    """With a `fault` it could not be decoded in full, and holds what could be saved."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] = ()
    fault: str | None = None


def committed_records(
    place: TopicPartition, offset: int, raw: bytes, aborted: Sequence[tuple[int, int]]
) -> tuple[list[Record], int]:
    """The records from `offset` on, and the offset to fetch next. `aborted` pairs a producer with a first offset."""
    records: list[Record] = []
    coming, aborting = sorted(aborted, key=lambda pair: pair[1]), set()
    for batch in _whole_batches(raw):
        base, _, magic = _FRAME.unpack_from(batch)
        last, skipped = base, False
        if magic >= 2:
            _, _, _, attributes, delta, _, producer, _ = _HEADER.unpack_from(batch)
            last += delta
            while coming and coming[0][1] <= last:
                aborting.add(coming.pop(0)[0])
            if attributes & _CONTROL:  # it ends its producer's transaction, even if compaction has emptied it
                aborting.discard(producer)
            skipped = attributes & _CONTROL or (attributes & _TRANSACTIONAL and producer in aborting)
        if last >= offset:
            records += [] if skipped else [r for r in _decoded(place, batch, base, last) if r.offset >= offset]
            offset = last + 1
    return records, offset


def _whole_batches(raw: bytes) -> Iterator[bytes]:
    """The broker may cut the last one short."""
    start = 0
    while start + _FRAME.size <= len(raw):
        end = start + _BEFORE_LENGTH_ENDS + _FRAME.unpack_from(raw, start)[1]
        if not start < end <= len(raw):
            return
        yield raw[start:end]
        start = end


def _decoded(place: TopicPartition, raw: bytes, base: int, last: int) -> list[Record]:
    try:
        batch = MemoryRecords(raw).next_batch()
        if not batch.validate_crc():
            raise ValueError("its checksum is wrong")
        try:
            return [
                Record(place.topic, place.partition, r.offset, r.timestamp, r.key, r.value, r.headers) for r in batch
            ]
        except UnicodeDecodeError:
            return list(_with_odd_header_names(place, raw))
    except Exception as error:  # each codec has errors of its own
        fault = f"the batch at offsets {base} to {last} cannot be decoded: {error}; its bytes are kept"
        return [Record(place.topic, place.partition, last, 0, None, raw, fault=fault)]


def _with_odd_header_names(place: TopicPartition, raw: bytes) -> Iterator[Record]:
    base, _, _, attributes, _, first_time, _, count = _HEADER.unpack_from(raw)
    stream = BytesIO(_DECOMPRESS[attributes & _CODEC](raw[_HEADER.size :]))
    for _ in range(count):
        fields = BytesIO((_sized(stream) or b"")[1:])  # its first byte is unused
        time, offset, key, value = first_time + _number(fields), base + _number(fields), _sized(fields), _sized(fields)
        headers = [(_sized(fields) or b"", _sized(fields)) for _ in range(_number(fields))]
        odd = [name for name, _ in headers if name.decode(errors="ignore").encode() != name]
        fault = f"the header name {odd[0]!r} is not UTF-8" if odd else None
        yield Record(
            place.topic,
            place.partition,
            offset,
            time,
            key,
            value,
            [(n.decode(errors="replace"), v) for n, v in headers],
            fault,
        )


def _number(stream: BytesIO) -> int:
    """A zigzag varint."""
    number = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return (number >> 1) ^ -(number & 1)


def _sized(stream: BytesIO) -> bytes | None:
    size = _number(stream)
    return None if size < 0 else stream.read(size)
