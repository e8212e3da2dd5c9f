"""`gasbill gaps`."""

from service.cli.actions import done
from service.cli.connected import Call, connected
from service.cli.terminal import actor, print_json, print_table
from service.operations import gaps


@connected
async def listing(call: Call) -> None:
    found = await gaps.open_gaps(call.connection)
    if call.arguments.json:
        return print_json(found)
    return print_table(["id", "what is lost"], [(gap.id, gap.text) for gap in found], "No open gaps.")


@connected
async def acknowledge(call: Call) -> None:
    given = call.arguments
    async with call.connection.transaction():
        for gap_id in dict.fromkeys(given.ids):
            await gaps.acknowledge(call.connection, gap_id, actor(given), given.reason)
    done(call, "Acknowledged; the log keeps the offsets.", ids=given.ids)
