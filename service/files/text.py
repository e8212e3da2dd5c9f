"""A file's bytes as text, whichever way it was saved."""

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO

from service.errors import Refused

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class BadFile(Refused):
    def __init__(self, path: str, line: int | None, cause: str) -> None:
        super().__init__(f"{path}: line {line}: {cause}" if line else f"{path}: {cause}")


@contextmanager
def open_bytes(path: str) -> Iterator[IO[bytes]]:
    """Always seekable; `-` is standard input."""
    try:
        with open(sys.stdin.fileno(), "rb", closefd=False) if path == "-" else Path(path).open("rb") as file:
            if file.seekable():
                yield file
                return
            with TemporaryFile() as copy:
                copyfileobj(file, copy)
                copy.seek(0)
                yield copy
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise BadFile(path, None, error.strerror or "cannot be read") from None


def encoding_of(file: IO[bytes], path: str) -> str:
    """By its mark; else UTF-16 by its NUL bytes, UTF-8 if it is valid, and Windows-1250 if no part of it is."""
    head = file.read(4096)
    file.seek(0)
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    for name, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > len(head) // 4:
            return name
    decoder = codecs.getincrementaldecoder("utf-8")()
    proven, line = False, 1
    try:
        while block := file.readline(1 << 20):
            text = decoder.decode(block)
            proven = proven or not text.isascii()
            line += block.endswith(b"\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        if proven:
            raise BadFile(path, line, "not UTF-8, though earlier lines are; save the file in one encoding") from None
        return "cp1250"
    finally:
        file.seek(0)
    return "utf-8"


@contextmanager
def as_text(file: IO[bytes], path: str, encoding: str | None = None) -> Iterator[IO[str]]:
    encoding = encoding or encoding_of(file, path)
    text = io.TextIOWrapper(file, encoding)
    try:
        yield text
    except UnicodeError as error:
        raise BadFile(path, None, f"not valid {encoding} text ({error}); save it as UTF-8") from None
    finally:
        text.detach()
