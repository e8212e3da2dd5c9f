"""JSON Lines, or a JSON array of events."""

import re
from collections.abc import Iterator
from os import SEEK_END
from typing import IO

from events import limits
from service.files.text import BadFile

_TOKEN = re.compile(r'"(?:[^"\\\n]++|\\.)*+"|[\[\]{}",]')
_DOCUMENT_BYTES = 100_000_000  # it is read whole


def json_texts(text: IO[str], path: str) -> Iterator[tuple[int, str]]:
    """Each event's line and text, in either form."""
    head = text.read(65_536).lstrip("\ufeff \t\r\n")
    text.seek(0)
    first, _, rest = head.partition("\n")
    indented = not first.rstrip().endswith("}") and rest.lstrip().startswith('"')  # not just a broken first line
    return (json_document if head[:1] == "[" or indented else json_lines)(text, path)


def json_lines(text: IO[str], path: str) -> Iterator[tuple[int, str]]:
    number = 0
    while line := text.readline(limits.EVENT_BYTES + 2):
        number += 1
        if len(line.rstrip("\n")) > limits.EVENT_BYTES:
            raise BadFile(path, number, f"the event is too large: the limit is {limits.EVENT_BYTES} bytes")
        if line := line.strip().lstrip("\ufeff").rstrip("\x1a"):  # joined files leave marks in the middle
            yield number, line


def json_document(text: IO[str], path: str) -> Iterator[tuple[int, str]]:
    """Cuts an array, or objects over several lines, into events. Each keeps its own text and so its exact numbers."""
    if text.seek(0, SEEK_END) > _DOCUMENT_BYTES:
        raise BadFile(path, None, "too large for one JSON document; use JSON Lines, one event a line")
    text.seek(0)
    content = text.read().rstrip().rstrip("\x1a")
    in_array = content.lstrip().startswith("[")
    if in_array and not content.endswith("]"):
        raise BadFile(path, content.count("\n") + 1, "the array is not closed; is the file cut short?")
    done, end = (content.index("[") + 1, len(content) - 1) if in_array else (0, len(content))
    line, depth, start = 1 + content.count("\n", 0, done), 0, done
    for token in _TOKEN.finditer(content, done, end):
        symbol = token.group()
        if symbol == '"':
            raise BadFile(path, content.count("\n", 0, token.start()) + 1, "not JSON: a text is not closed")
        if depth == 0 and symbol == "{":
            start = token.start()
            _expect_separator(content, done, start, path)
        depth += (symbol in "[{") - (symbol in "]}")
        if depth == 0 and symbol == "}":
            line += content.count("\n", done, start)
            yield line, content[start : token.end()]
            line += content.count("\n", start, token.end())
            done = token.end()
    if depth and start >= done:
        raise BadFile(path, line + content.count("\n", done, start), "not JSON: the event's brackets do not match")
    _expect_separator(content, done, end, path)


def _expect_separator(content: str, start: int, end: int, path: str) -> None:
    if stray := content[start:end].lstrip(" \t\r\n,"):
        line = content.count("\n", 0, end - len(stray)) + 1
        raise BadFile(path, line, f"an event must be a JSON object, not {stray.strip()[:30]!r}")
