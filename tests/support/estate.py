"""What an administrator, or time, does to topics."""

import asyncio

import httpx
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic, RecordsToDelete
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.admin import CreateAclsRequest

from service import kafka
from tests.support.apache_kafka import USER
from tests.support.store import until

_TOPIC, _LITERAL, _ALL, _DENY, _ALLOW = 2, 3, 2, 2, 3


async def configure(deployment, name, **settings):
    configs = {key.replace("_", "."): str(value) for key, value in settings.items()}
    topic = deployment.settings.topic(name)

    async def reached_the_broker():
        (answer,) = await client.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
        return configs.items() <= {entry[0]: entry[1] for entry in answer.resources[0][4]}.items()

    async with kafka.admin(deployment.settings) as client:
        await client.alter_configs([ConfigResource(ConfigResourceType.TOPIC, topic, configs)])
        await until(reached_the_broker)
    await asyncio.sleep(0.3)  # it describes a setting just before its logs obey it


async def expire(deployment, name):
    """As retention would."""
    async with kafka.wire(deployment.settings) as wire, kafka.admin(deployment.settings) as client:
        partitions = await wire.partitions([deployment.settings.topic(name)])
        await client.delete_records({TopicPartition(*p.place): RecordsToDelete(p.end) for p in partitions})


async def make_again(deployment, name, partitions=1):
    topic = deployment.settings.topic(name)

    async def topic_id():
        return (await wire.partitions([topic]))[0].topic_id

    async def is_new():
        return await topic_id() != old_id

    async with kafka.wire(deployment.settings) as wire, kafka.admin(deployment.settings) as client:
        old_id = await topic_id()
        await client.delete_topics([topic])
        assert (await client.create_topics([NewTopic(topic, partitions, 1)])).topic_errors[0][1] == 0
        await until(is_new)


async def deny(deployment, name, operation):
    """To the user of the SASL listener."""
    topic = deployment.settings.topic(name)
    async with kafka.wire(deployment.settings) as wire:
        for rule in ((_ALL, _ALLOW), (operation, _DENY)):
            await wire._send(None, CreateAclsRequest(_TOPIC, topic, _LITERAL, f"User:{USER}", "*", *rule))


async def until_unready(service, part):
    async with httpx.AsyncClient(base_url=service.url, trust_env=False) as http:

        async def trouble():
            try:
                found = (await http.get("/readyz")).json()["troubles"].get(part)
            except httpx.TransportError:
                return None
            return found != "starting" and found

        return await until(trouble)
