"""The `gasbill` command. Each command's module is imported only when it runs, so that `bill` starts quickly."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from service.cli.arguments import parser
from service.errors import Refused, Unreachable
from service.printing import safe

DIFFERENCES, REFUSED, UNREACHABLE, INTERRUPTED = 1, 2, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    arguments = parser().parse_args(argv)
    module, _, function = arguments.handler.partition(":")
    try:
        code = int(getattr(import_module(f"service.cli.{module}"), function)(arguments))
        sys.stdout.flush()
    except (Refused, Unreachable) as error:
        print(f"gasbill: {safe(str(error))}", file=sys.stderr)
        return REFUSED if isinstance(error, Refused) else UNREACHABLE
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the reader has seen enough
        return 0
    return code
