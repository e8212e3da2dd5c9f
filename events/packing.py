"""Documents are stored packed: Zstandard with a dictionary of typical documents, in Base64 behind a prefix.

The dictionary is part of the stored format and never changes. A better one would get a file and a prefix of its own.
"""

import threading
from binascii import a2b_base64, b2a_base64
from pathlib import Path

import orjson
import zstandard

from events.envelope import Json

DICTIONARY = Path(__file__).with_name("packing-1.txt")
_PREFIX = "z1:"  # which no JSON starts with


class _Codec(threading.local):
    def __init__(self) -> None:
        words = zstandard.ZstdCompressionDict(DICTIONARY.read_bytes(), dict_type=zstandard.DICT_TYPE_RAWCONTENT)
        words.precompute_compress(level=3)
        # With a checksum, damage or another dictionary is an error and never another text.
        self.pack = zstandard.ZstdCompressor(dict_data=words, write_checksum=True).compress
        self.unpack = zstandard.ZstdDecompressor(dict_data=words).decompress


_codec = _Codec()


def packed(document: bytes) -> str:
    return _PREFIX + b2a_base64(_codec.pack(document), newline=False).decode()


def unpacked(body: str) -> str:
    """Any stored body, byte for byte as it was sent or published."""
    return _codec.unpack(a2b_base64(body[len(_PREFIX) :])).decode() if body.startswith(_PREFIX) else body


def stored_json(body: str) -> Json:
    found: Json = orjson.loads(unpacked(body))
    return found
