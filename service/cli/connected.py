"""Runs a command that needs the database."""

import asyncio
from argparse import Namespace
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import asyncpg

from events.store import Connection, StoreError
from service import database
from service.errors import Refused, Unreachable
from service.settings import Settings


@dataclass(frozen=True)
class Call:
    arguments: Namespace
    settings: Settings
    connection: Connection


Command = Callable[[Call], Awaitable[int | None]]


def _writes(arguments: Namespace) -> bool:
    """Each such command names who acts. Some only preview until they are told to apply."""
    given = vars(arguments)
    return bool("by" in given and given.get("clears", True) and (given.get("apply", True) or given.get("resume")))


def run_connected(command: Command, arguments: Namespace, create: bool = False, seed: bool = True) -> int:
    async def run() -> int:
        settings = Settings.load()
        async with database.session(settings, create, seed) as connection:
            if settings.kafka and _writes(arguments):
                from service.custody.clearing import clear_for_command

                await clear_for_command(connection, settings)
            return await command(Call(arguments, settings, connection)) or 0

    try:
        return asyncio.run(run())
    except BrokenPipeError:
        raise
    except (StoreError, asyncpg.ClientConfigurationError, asyncpg.InsufficientPrivilegeError) as error:
        raise Refused(str(error)) from None
    except asyncpg.UndefinedTableError as error:
        raise Refused(f"{error}; `gasbill rebuild` creates the read models again") from None
    except (
        *database.OUTAGES,
        asyncpg.InvalidCatalogNameError,
        asyncpg.InvalidAuthorizationSpecificationError,
    ) as error:
        raise Unreachable(f"PostgreSQL (GASBILL_DATABASE) cannot be used: {error or type(error).__name__}") from None


def connected(command: Command) -> Callable[[Namespace], int]:
    return lambda arguments: run_connected(command, arguments)
