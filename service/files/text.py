"""A file's bytes as text, whichever way it was saved."""

import codecs
import io
import re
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
_UNDECODED = re.compile("[\udc80-\udcff]")
_LATIN = re.compile("[\u00a0-\u017f]")
_POLISH_IN_WINDOWS = "ĄĆĘŁŃÓŚŹŻąćęłńóśźż".encode("cp1250")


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
    try:
        return _utf8_or_windows(file, path)
    finally:
        file.seek(0)


def _utf8_or_windows(file: IO[bytes], path: str) -> str:
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    line, first_bad_line, has_utf8_letters, only_polish = 1, 0, False, True
    while block := file.readline(1 << 20):
        if not block.isascii():
            text = decoder.decode(block, final=len(block) < 1 << 20)
            first_bad_line = first_bad_line or (line if _UNDECODED.search(text) else 0)
            has_utf8_letters = has_utf8_letters or bool(_LATIN.search(text))
            # "PÓŁNOC" in Windows-1250 is valid UTF-8 by accident.
            only_polish = only_polish and block.translate(None, _POLISH_IN_WINDOWS).isascii()
        line += block.endswith(b"\n")
    if first_bad_line and has_utf8_letters:
        raise BadFile(path, first_bad_line, "not UTF-8, though other text is; save the file in one encoding")
    return "cp1250" if first_bad_line or only_polish else "utf-8"


@contextmanager
def as_text(file: IO[bytes], path: str, encoding: str | None = None) -> Iterator[IO[str]]:
    encoding = encoding or encoding_of(file, path)
    text = io.TextIOWrapper(file, encoding)
    try:
        yield text
    except UnicodeError as error:
        raise BadFile(path, None, f"not valid {encoding} text ({error}); save it as UTF-8") from None
    finally:
        if not file.closed:  # a reader that was given up is collected after its file
            text.detach()
