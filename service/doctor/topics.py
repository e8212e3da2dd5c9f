"""Kafka's reachability, version and rights, and each topic's settings."""

import asyncio
from collections.abc import AsyncIterator, Iterator

from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError, UnknownTopicOrPartitionError, for_code

from events import limits
from service import kafka
from service.doctor import Finding, judged
from service.errors import Refused
from service.settings import INPUT_TOPICS, JOURNAL, OUTPUT_TOPICS, Settings
from service.wire.client import READ, WRITE, Topic

_SECONDS = 10
_DAY_MS = 86_400_000
_SHORTEST_DAYS = 7
_RIGHTS = {"read": READ, "write": WRITE}


async def findings(settings: Settings) -> AsyncIterator[Finding]:
    kinds = {settings.topic(kind): kind for kind in (*INPUT_TOPICS, *OUTPUT_TOPICS, JOURNAL)}
    try:
        async with asyncio.timeout(_SECONDS), kafka.wire(settings) as wire:
            topics = await wire.topics(list(kinds), with_rights=True)
            configs = await _configs(settings, [topic.name for topic in topics if not topic.error])
    except (Refused, KafkaError, OSError) as error:
        advice = "check GASBILL_KAFKA, the TLS and SASL settings, and the addresses that the brokers advertise"
        yield judged(False, "Kafka", f"cannot be used: {error or type(error).__name__}", advice)
        return
    yield Finding(verdict="ok", about="Kafka", says="answers, and is version 2.8 or later")
    yield await _group(settings)
    for topic in sorted(topics, key=lambda topic: topic.name):
        faults = [one for one in _topic(topic, kinds[topic.name], configs.get(topic.name)) if one.verdict != "ok"]
        for finding in faults or [Finding(verdict="ok", about=topic.name, says="its rights and settings are right")]:
            yield finding


async def _configs(settings: Settings, names: list[str]) -> dict[str, dict[str, str]]:
    async with kafka.admin(settings) as client:
        answers = await client.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name) for name in names])
    return {
        name: {entry[0]: entry[1] for entry in entries}
        for answer in answers
        for error, _, _, name, entries in answer.resources
        if not error
    }


async def _group(settings: Settings) -> Finding:
    name = settings.consumer_group
    try:
        async with asyncio.timeout(_SECONDS):
            await kafka.group_members(settings)
    except (KafkaError, OSError) as failure:
        is_starting = isinstance(failure, KafkaError) and failure.retriable
        advice = "try again in a moment" if is_starting else "grant Read on the group"
        return judged(False, f"group {name}", type(failure).__name__, advice, "warning" if is_starting else "failure")
    return Finding(verdict="ok", about=f"group {name}", says="can be described")


def _topic(topic: Topic, kind: str, config: dict[str, str] | None) -> Iterator[Finding]:
    name = topic.name
    if topic.error == UnknownTopicOrPartitionError.errno:
        yield judged(False, name, "missing", "`gasbill serve` creates it if it may", "warning")
        return
    needed = ["read"] if kind in INPUT_TOPICS else ["write"] if kind == "dead-letters" else ["read", "write"]
    if topic.error:
        yield judged(False, name, for_code(topic.error).__name__, f"gasbill must {' and '.join(needed)} it")
        return
    for right in needed:
        yield judged(not topic.denies(_RIGHTS[right]), name, f"no right to {right}", f"grant {right.title()}")
    yield judged(topic.replicas > 2, name, f"{topic.replicas} of 3 replicas", "a lost disk loses records", "warning")
    yield judged(topic.in_sync == topic.replicas, name, f"{topic.in_sync} in sync", "look at the brokers", "warning")
    if config is None:
        yield judged(False, name, "its settings cannot be read", "grant DescribeConfigs", "warning")
    else:
        yield from _settings(topic, kind, config)


def _settings(topic: Topic, kind: str, config: dict[str, str]) -> Iterator[Finding]:
    """A setting that the broker does not report is not judged."""
    name = topic.name
    if "compact" in config.get("cleanup.policy", ""):
        advice = "set cleanup.policy=delete, or a record is removed when a later one has its key"
        yield judged(False, name, "compacted", advice, "warning" if kind in INPUT_TOPICS else "failure")
    if (least := config.get("min.insync.replicas")) and topic.replicas > 2:
        yield judged(1 < int(least) < topic.replicas, name, f"min.insync.replicas is {least}", "set it to 2")
    if config.get("unclean.leader.election.enable") == "true":
        yield judged(False, name, "unclean.leader.election.enable is true", "set it to false")
    if (kept := int(config.get("retention.ms", -1))) >= 0:
        advice = "keep records for longer than your longest outage, and than the age of any backup you may restore"
        found = f"retention.ms is {kept / _DAY_MS:.1f} days"
        yield judged(kept >= _SHORTEST_DAYS * _DAY_MS, name, found, advice, "warning")
    if int(config.get("retention.bytes", -1)) >= 0:
        yield judged(False, name, "retention.bytes is set", "a burst can remove unread records; set -1", "warning")
    if (largest := config.get("max.message.bytes")) and kind not in INPUT_TOPICS:
        advice = f"set {kafka.MESSAGE_BYTES}, or a large record is set aside"
        yield judged(int(largest) >= limits.EVENT_BYTES, name, f"max.message.bytes is {largest}", advice)
