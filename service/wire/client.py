"""Single requests to the brokers, each with its error as the broker gave it."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

from aiokafka import TopicPartition
from aiokafka.client import AIOKafkaClient
from aiokafka.errors import IncompatibleBrokerVersion, KafkaError, LeaderNotAvailableError, for_code
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from service.wire.batches import Record, committed_records
from service.wire.metadata import TopicsRequest
from service.wire.patience import PATIENCE_SECONDS, patiently

READ, WRITE = 3, 4  # Kafka's numbers for these operations
_EARLIEST, _LATEST = -2, -1
_UNCOMMITTED, _COMMITTED = 0, 1
_FETCH_BYTES = 1 << 20
_WAIT_MS = 20  # with no minimum size Kafka answers at once; Tansu answers nothing if it may not wait


@dataclass(frozen=True, slots=True)
class Topic:
    """A topic that is deleted and made again has another `id`. `rights` has a bit for each allowed operation."""

    name: str
    id: str
    error: int
    leaders: dict[int, int]
    replicas: int
    in_sync: int
    rights: int

    def denies(self, operation: int) -> bool:
        """A negative number means that the broker did not say."""
        return self.rights >= 0 and not self.rights >> operation & 1


@dataclass(frozen=True, slots=True)
class Partition:
    """It holds the offsets from `start` to just before `end`, those of open transactions included."""

    place: TopicPartition
    topic_id: str
    leader: int
    start: int
    end: int


class Wire:
    """It connects on first use, and again after `close`."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options
        self._client: AIOKafkaClient | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            await client.close()

    async def _send(self, node: int | None, request: Any) -> Any:
        try:
            if (client := self._client) is None:
                client = self._client = AIOKafkaClient(**self._options)
                await client.bootstrap()
            return await client.send(client.get_random_node() if node is None else node, request)
        except BaseException:
            await self.close()  # its list of brokers may be out of date
            raise

    async def topics(self, names: Sequence[str], with_rights: bool = False) -> list[Topic]:
        try:
            answer = await self._send(None, TopicsRequest(list(names), with_rights))
        except NotImplementedError:
            raise IncompatibleBrokerVersion("gasbill needs the topic ids of Kafka 2.8 or later") from None
        return [
            Topic(
                name,
                f"{high % 2**64:016x}{low % 2**64:016x}",
                error,
                {number: leader for _, number, leader, *_ in partitions},
                min((len(partition[4]) for partition in partitions), default=0),
                min((len(partition[5]) for partition in partitions), default=0),
                rights,
            )
            for error, name, high, low, _, partitions, rights, _ in answer.topics
        ]

    async def partitions(self, names: Sequence[str], seconds: float = PATIENCE_SECONDS) -> list[Partition]:
        """Raises unless every one of them has a leader that answers within `seconds`."""
        return await patiently(lambda: self._partitions(names), seconds)

    async def _partitions(self, names: Sequence[str]) -> list[Partition]:
        ids: dict[str, str] = {}
        led: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for topic in await self.topics(names):
            _check(topic.error, topic.name)
            ids[topic.name] = topic.id
            for number, leader in topic.leaders.items():
                if leader < 0:
                    raise LeaderNotAvailableError(f"{topic.name}, partition {number}")
                led[leader][topic.name].append(number)
        found = []
        for leader, wanted in led.items():
            starts = await self._offsets(leader, wanted, _EARLIEST)
            ends = await self._highwaters(leader, await self._offsets(leader, wanted, _LATEST))
            found += [Partition(place, ids[place.topic], leader, starts[place], ends[place]) for place in starts]
        return sorted(found, key=lambda partition: partition.place)

    async def _offsets(self, leader: int, wanted: dict[str, list[int]], which: int) -> dict[TopicPartition, int]:
        asked = [(name, [(number, which) for number in numbers]) for name, numbers in wanted.items()]
        found = {}
        for name, partitions in (await self._send(leader, OffsetRequest(-1, _UNCOMMITTED, asked))).topics:
            for number, error, _, offset, *_ in partitions:
                _check(error, f"{name}, partition {number}")
                found[TopicPartition(name, number)] = offset
        return found

    async def _highwaters(self, leader: int, latest: dict[TopicPartition, int]) -> dict[TopicPartition, int]:
        """Tansu lists an offset within the last batch as the latest, but is right in a fetch."""
        asked: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
        for (name, number), offset in latest.items():
            asked[name].append((number, offset, 1))
        found = dict(latest)
        answer = await self._send(leader, FetchRequest(_WAIT_MS, 0, 1, _UNCOMMITTED, list(asked.items())))
        for name, partitions in answer.topics:
            for number, _, highwater, *_ in partitions:
                found[TopicPartition(name, number)] = max(highwater, latest[TopicPartition(name, number)])
        return found

    async def fetch(self, partition: Partition, offset: int) -> tuple[list[Record], int]:
        """Some committed records from `offset` on, without waiting, and the offset to fetch next."""
        name, number = partition.place
        request = FetchRequest(_WAIT_MS, 0, _FETCH_BYTES, _COMMITTED, [(name, [(number, offset, _FETCH_BYTES)])])
        ((_, ((_, error, _, _, _, aborted, *_, raw),)),) = (await self._send(partition.leader, request)).topics
        _check(error, f"{name}, partition {number}")
        return committed_records(partition.place, offset, raw or b"", aborted or ())

    async def read(self, partition: Partition, offset: int) -> AsyncIterator[list[Record]]:
        """Everything from `offset` to the partition's end."""
        while offset < partition.end:
            records, following = await self.fetch(partition, offset)
            if following == offset:
                raise KafkaError(f"{partition.place.topic} gives nothing at offset {offset}; is a transaction open?")
            yield records
            offset = following
            await asyncio.sleep(0)


def _check(code: int, where: str) -> None:
    if code:
        raise for_code(code)(where)
