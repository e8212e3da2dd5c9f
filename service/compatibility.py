"""Released names that the service no longer uses. Their old modules still offer them."""

from aiokafka import AIOKafkaProducer

from events.store import Connection
from service.roles.outbox import relay_documents, relay_letters
from service.settings import Settings


async def relay_batch(connection: Connection, producer: AIOKafkaProducer, settings: Settings) -> int:
    """Both kinds in turn. Returns how many it sent."""
    return await relay_documents(connection, producer, settings) + await relay_letters(connection, producer, settings)
