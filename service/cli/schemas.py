"""`gasbill schemas`."""

from argparse import Namespace
from pathlib import Path

import orjson

from service.errors import Refused
from service.schemas import files


def schemas(arguments: Namespace) -> int:
    folder = Path(arguments.folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files().items():
            (folder / name).write_bytes(orjson.dumps(content, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))
    except OSError as error:
        raise Refused(f"{folder}: {error.strerror}") from None
    return 0
