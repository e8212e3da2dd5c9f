"""Sends some rows of the outbox, and records what became of each, so that a failure repeats none of the others."""

import asyncio
from collections.abc import Iterator, Sequence
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, MessageSizeTooLargeError, UnknownTopicOrPartitionError

from events.store import Connection
from projections.core.corrections.documents import HOLD_UPDATED
from service.operations import dead_letters
from service.settings import Settings

_HEADERS = [("content-type", b"application/cloudevents+json; charset=UTF-8")]
_SET_ASIDE_SECONDS = 15
# After a vacuum of the empty outbox, the planner may take any of its indexes. This bounds the one by kind too, which
# would otherwise be read whole for each batch.
_EITHER_KIND = "document IN (true, false)"


async def dequeue(connection: Connection, positions: Sequence[int]) -> None:
    if positions:
        query = f"DELETE FROM outbox WHERE {_EITHER_KIND} AND position BETWEEN $2 AND $3 AND position = ANY ($1)"
        await connection.execute(query, positions, min(positions), max(positions))


class Sending:
    def __init__(self, producer: AIOKafkaProducer, settings: Settings) -> None:
        self.confirmed: list[int] = []
        self._producer, self._settings = producer, settings
        self._failures: list[tuple[Any, BaseException]] = []

    async def send(self, connection: Connection, rows: Sequence[Any]) -> None:
        """It stops after a wave with a failure, as the producer's sequence numbers may then be broken."""
        self.confirmed += [row["position"] for row in rows if row["type"] == HOLD_UPDATED]  # for the journal alone
        # Short of the time after which PostgreSQL would end this transaction.
        deadline = asyncio.get_running_loop().time() + 0.8 * self._settings.stall_seconds
        for wave in _waves([row for row in rows if row["type"] != HOLD_UPDATED]):
            await self._send_wave(wave, deadline)
            if self._failures:
                break
        await dequeue(connection, self.confirmed)
        if refused := [(row["position"], f"{error}"[:300]) for row, error in self._failures if _is_refusal(error)]:
            # A refusal hits a whole batch. Only a row that is refused again, alone, is at fault.
            await connection.executemany(
                f"""UPDATE outbox SET refused = $2,
                retry_at = CASE WHEN refused IS NOT NULL THEN now() + interval '{_SET_ASIDE_SECONDS} s' END
                WHERE {_EITHER_KIND} AND position = $1""",
                refused,
            )

    def result(self) -> int:
        """Call it after the commit: it raises the first failure."""
        if self._failures:
            raise self._failures[0][1]
        return len(self.confirmed)

    async def _send_wave(self, wave: Sequence[Any], deadline: float) -> None:
        sent: dict[asyncio.Future[Any], Any] = {}
        row = wave[0]
        try:
            async with asyncio.timeout_at(deadline):
                for row in wave:
                    sent[await self._producer.send(*self._record(row), headers=_HEADERS)] = row
        except (KafkaError, OSError) as error:
            self._failures.append((row, error))
        if sent:
            await asyncio.wait(sent, timeout=max(0.1, deadline - asyncio.get_running_loop().time()))
        for confirmation, row in sent.items():
            if not confirmation.done() or confirmation.cancelled():
                self._failures.append((row, TimeoutError("the broker did not confirm in time")))
            elif failure := confirmation.exception():
                self._failures.append((row, failure))
            else:
                self.confirmed.append(row["position"])

    def _record(self, row: Any) -> tuple[str, bytes, bytes]:
        body, topic = row["body"].encode(), self._settings.topic
        if row["type"] == dead_letters.RECORDED:
            too_large = MessageSizeTooLargeError.__name__ in (row["refused"] or "")
            return topic("dead-letters"), dead_letters.for_topic(body, too_large), row["id"].encode()
        return topic("bills" if row["type"].startswith("bill.") else "notices"), body, row["subject"].encode()


def _is_refusal(error: BaseException) -> bool:
    """As opposed to an outage, which ends for all rows at once."""
    return isinstance(error, UnknownTopicOrPartitionError) or (isinstance(error, KafkaError) and not error.retriable)


def _waves(rows: Sequence[Any]) -> Iterator[list[Any]]:
    """A version is sent only once the one before it is confirmed, so a failed send cannot leave a gap."""
    wave: list[Any] = []
    bills: set[str] = set()
    for row in rows:
        bill = row["id"].rpartition(":v")[0] or row["id"]
        if wave and (bill in bills or row["refused"] or wave[-1]["refused"]):
            yield wave
            wave, bills = [], set()
        wave.append(row)
        bills.add(bill)
    if wave:
        yield wave
