"""`gasbill template`."""

import sys
from argparse import Namespace
from pathlib import Path

from service.errors import Refused
from service.files.templates import template_file


def template(arguments: Namespace) -> int:
    is_workbook = (arguments.output or "").lower().endswith(".xlsx")
    content = template_file(arguments.kind, arguments.language == "pl", is_workbook)
    if not arguments.output:
        sys.stdout.buffer.write(content)
        return 0
    try:
        with Path(arguments.output).open("xb") as file:
            file.write(content)
    except OSError as error:
        raise Refused(f"{arguments.output}: {error.strerror}") from None
    return 0
