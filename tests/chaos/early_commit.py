"""gasbill with a deliberate fault, to show that the check can fail: offsets are committed before the store."""

from service.cli import main
from service.roles import intake

consumers = []
message, handle = intake.KafkaAckableMessage, intake.Intake.handle


def remember_consumer(**fields):
    consumers[:] = [fields["consumer"]]
    return message(**fields)


async def commit_first(self, records):
    await consumers[0].commit()
    await handle(self, records)


if __name__ == "__main__":
    intake.KafkaAckableMessage, intake.Intake.handle = remember_consumer, commit_first
    raise SystemExit(main())
