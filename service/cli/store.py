"""`gasbill store`."""

from argparse import Namespace

from aiokafka.errors import KafkaError

from service.cli import DIFFERENCES
from service.cli.actions import done
from service.cli.connected import Call, connected, run_connected
from service.cli.terminal import actor, say
from service.custody import decisions, standing
from service.custody.journal import JournalMoved
from service.errors import Refused, Unreachable


@connected
async def show(call: Call) -> int:
    found = await standing.load(call.connection)
    state = "owns its topics" if found.cleared else "does not own any topics now"
    text = f"Store {found.identity} {state}." + (f" It issues nothing: {found.obstacle}." if found.obstacle else "")
    done(call, text, store=found.identity, owns_topics=found.cleared, barred=found.obstacle)
    return DIFFERENCES if found.obstacle else 0


def take_over(arguments: Namespace) -> int:
    async def act(call: Call) -> None:
        try:
            counts = await decisions.take_over(call.connection, call.settings, actor(arguments), arguments.reason)
        except JournalMoved:
            raise Refused("the other store is still writing; stop it, and try again") from None
        except KafkaError as error:
            raise Unreachable(f"Kafka (GASBILL_KAFKA) cannot be used: {error}") from None
        paused = (await standing.load(call.connection)).paused
        text = f"Took over, and read back {counts['inputs']} inputs and {counts['documents']} documents."
        done(call, text, **counts, paused=paused)
        if paused and not arguments.json:
            say(f"It issues nothing yet: {paused}.")

    return run_connected(act, arguments, create=True)


@connected
async def resume(call: Call) -> None:
    await decisions.resume(call.connection, actor(call.arguments), call.arguments.reason)
    done(call, "The workers issue again.", paused=None)


@connected
async def detach(call: Call) -> None:
    await decisions.detach(call.connection, actor(call.arguments), call.arguments.reason)
    identity = (await standing.load(call.connection)).identity
    done(call, f"This is now store {identity}. Use it with no Kafka, or with topics of its own.", store=identity)
