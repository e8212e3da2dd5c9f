"""Kafka confirms a topic before it can serve it, and elects a group's coordinator when it is first asked."""

import asyncio

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import TopicAuthorizationFailedError, UnknownTopicOrPartitionError

from service import kafka
from service.wire.patience import patiently
from tests.support.apache_kafka import ApacheKafka
from tests.support.deployment import Deployment, settings_of
from tests.support.store import command


@pytest.mark.broker
async def test_a_topic_that_is_about_to_appear_is_waited_for(broker):
    settings = settings_of(broker.environment() | {"GASBILL_TOPIC_PREFIX": "about-to-appear"})
    async with kafka.wire(settings) as wire:
        asking = asyncio.create_task(wire.partitions([settings.topic("readings")], 60))
        await kafka.create_topics(settings)
        assert [(one.start, one.end) for one in await asking] == [(0, 0)] * settings.partitions


@pytest.mark.broker
@pytest.mark.apache_kafka
async def test_the_first_commands_work_on_a_cluster_that_has_just_started(new_database, tmp_path):
    with ApacheKafka(tmp_path) as broker:
        environment = broker.environment() | {"GASBILL_DATABASE": await new_database()}
        async with Deployment(tmp_path, environment) as deployment:
            await deployment.send_raw(b"waits")
            assert await kafka.unread(deployment.settings) == {
                TopicPartition("gasbill.readings", 0): kafka.Unread(0, 1)
            }
        assert "Took over" in await command(
            environment | {"GASBILL_TOPIC_PREFIX": "missing"}, "store", "take-over", "--reason", "new topics"
        )


@pytest.mark.parametrize(
    ("error", "is_retried"), [(UnknownTopicOrPartitionError, True), (TopicAuthorizationFailedError, False)]
)
async def test_a_refusal_that_lasts_is_raised_as_the_broker_gave_it(error, is_retried):
    attempts = []

    async def ask():
        attempts.append(error("readings"))
        raise attempts[-1]

    with pytest.raises(error, match="readings"):
        await patiently(ask, 0.3)
    assert (len(attempts) > 1) == is_retried
