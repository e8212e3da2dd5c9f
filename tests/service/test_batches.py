"""Decoding what a broker returns."""

import struct

from aiokafka import TopicPartition

from service.wire.batches import committed_records
from tests.support.raw_batches import batch_of, with_checksum


def decoded(*batches, offset=0, aborted=()):
    records, following = committed_records(TopicPartition("t", 0), offset, b"".join(batches), aborted)
    return [(record.offset, record.fault or record.value) for record in records], following


def flagged(batch, attributes, producer=7):
    return with_checksum(
        batch[:21] + struct.pack(">h", attributes) + batch[23:43] + struct.pack(">q", producer) + batch[51:]
    )


def emptied_marker(base):
    header = flagged(batch_of([b""], base=base), 0x30)[:57] + bytes(4)
    return with_checksum(header[:8] + struct.pack(">i", len(header) - 12) + header[12:])


def test_a_header_name_in_latin_2_costs_only_its_own_record():
    fault = "the header name b'\\xbcr\\xf3d\\xb3o' is not UTF-8"
    assert decoded(batch_of([b"a", b"b", None, b"d"], odd=[1]), offset=1) == ([(1, fault), (2, None), (3, b"d")], 4)


def test_a_batch_that_cannot_be_decoded_is_one_fault_and_the_next_goes_on():
    damaged, not_gzip = batch_of([b"a", b"b"])[:-2] + b"!!", flagged(batch_of([b"c"], base=2), 0x01)
    (first, second, third), following = decoded(damaged, not_gzip, batch_of([b"d"], base=3))
    assert "offsets 0 to 1 cannot be decoded: its checksum is wrong" in first[1]
    assert "offsets 2 to 2 cannot be decoded" in second[1]
    assert (third, following) == ((3, b"d"), 4)


def test_an_emptied_marker_still_ends_an_aborted_transaction():
    aborted, committed = flagged(batch_of([b"no"]), 0x10), flagged(batch_of([b"yes"], base=2), 0x10)
    assert decoded(aborted, emptied_marker(1), committed, aborted=[(7, 0)]) == ([(2, b"yes")], 3)


def test_a_batch_that_is_cut_short_waits_for_the_next_fetch():
    assert decoded(batch_of([b"a"]), batch_of([b"b"], base=1)[:-1]) == ([(0, b"a")], 1)
