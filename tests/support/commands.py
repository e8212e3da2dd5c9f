"""Runs `gasbill` in a process of its own, forked from one that has done the imports, which take most of the time."""

import multiprocessing
import os
import sys
from tempfile import NamedTemporaryFile

from service.cli import main

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [__name__, "pytest", "service.cli.queries", "service.cli.actions", "service.cli.replay"]
)


def _child(environment, arguments, paths):
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(paths, 1):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    sys.exit(main(arguments))


def gasbill(environment, arguments):
    """Its exit code, output and errors."""
    with NamedTemporaryFile("r", newline="") as output, NamedTemporaryFile("r", newline="") as errors:
        given = os.environ | environment, list(map(str, arguments)), (output.name, errors.name)
        (process := _context.Process(target=_child, args=given)).start()
        process.join(1800)
        process.kill()
        return process.exitcode, output.read(), errors.read()
