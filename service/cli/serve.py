"""`gasbill serve`."""

import asyncio
import sys
from argparse import Namespace

from events.store import StoreError
from service import logs
from service.errors import Refused
from service.serve import serve as run_service
from service.settings import Settings


def serve(arguments: Namespace) -> int:
    settings = Settings.load()
    logs.configure(settings.log_level)
    new_loop = None
    if sys.platform != "win32":
        import uvloop

        new_loop = uvloop.new_event_loop
    try:
        with asyncio.Runner(loop_factory=new_loop) as runner:
            runner.run(run_service(settings, arguments.roles))
    except StoreError as error:
        raise Refused(str(error)) from None
    return 0
