"""`gasbill dead-letters`."""

from events import limits
from service.cli.actions import done
from service.cli.connected import Call, connected
from service.cli.queries import print_page
from service.cli.terminal import actor, print_json, print_table
from service.files.text import open_bytes
from service.operations import dead_letters
from service.printing import local_time


@connected
async def listing(call: Call) -> None:
    given = call.arguments
    page = await dead_letters.page(call.connection, given.after, given.limit, given.all)
    rows = [[d["id"], local_time(d["time"]), d["state"], d["topic"], d["reason"]] for d in page.items]
    print_page(call, page, ["id", "received", "state", "topic", "reason"], rows, "No dead letters.")


@connected
async def show(call: Call) -> None:
    letter = await dead_letters.find(call.connection, call.arguments.id)
    if call.arguments.json:
        return print_json(letter)
    names = ("id", "time", "state", "reason", "topic", "partition", "offset", "size", "text")
    return print_table(["", "dead letter"], [(name, letter[name]) for name in names])


@connected
async def retry(call: Call) -> None:
    given, corrected = call.arguments, None
    if given.corrected:
        with open_bytes(given.corrected) as file:
            corrected = file.read(limits.EVENT_BYTES + 1)
    await dead_letters.retry(call.connection, given.id, actor(given), corrected)
    done(call, "Stored, and the dead letter is closed.", id=given.id, state="retried")


@connected
async def dismiss(call: Call) -> None:
    given = call.arguments
    await dead_letters.dismiss(call.connection, given.id, actor(given), given.reason)
    done(call, "Dismissed; it stays in the log.", id=given.id, state="dismissed")
