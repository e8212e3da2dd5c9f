"""gasbill with a deliberate fault, to show that the check can fail: positions move, and some records are not stored."""

from service.cli import main
from service.roles import intake

store_batch = intake.store_batch


async def lose_some(connection, records, today, spans):
    await store_batch(connection, [record for record in records if record.offset % 50], today, spans)


if __name__ == "__main__":
    intake.store_batch = lose_some
    raise SystemExit(main())
