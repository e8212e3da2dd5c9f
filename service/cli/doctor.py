"""`gasbill doctor`."""

import asyncio
import logging
from argparse import Namespace

from service.cli import DIFFERENCES
from service.cli.terminal import print_json, print_table
from service.doctor import Finding, postgres, topics
from service.settings import Settings


async def _examine(settings: Settings) -> list[Finding]:
    return [finding for part in (postgres, topics) async for finding in part.findings(settings)]


def doctor(arguments: Namespace) -> int:
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # the findings say it once
    findings = asyncio.run(_examine(Settings.load()))
    if arguments.json:
        print_json(findings)
    else:
        print_table(["", "about", "found"], [(one.verdict, one.about, one.says) for one in findings])
    return DIFFERENCES if any(one.verdict == "failure" for one in findings) else 0
