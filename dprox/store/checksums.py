"""How each kind of file in a store vouches for its content.

A chunk ends with its CRC-32C, which is zarr's `crc32c` codec. A group's attributes hold a CRC-32 of each
other attribute. A mark is a zip file whose comment is the CRC-32 of what precedes it.
"""

import hashlib
import json
import math
import zlib
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

CODEC = {"name": "crc32c"}
# Two attributes, so that damage to the name of one cannot pass for a store that never had checksums.
_SUMS, _KIND = "dprox_checksums", "dprox_checksum_type"
_COMMENT, _DIGITS = b"crc32:", 8
_NO_CHUNK = 2**64 - 1  # in a shard's index


def crc(content: bytes | memoryview) -> str:
    """The CRC-32 of `content`, in hexadecimal."""
    return f"{zlib.crc32(content):08x}"


def digest_of(data: Any) -> str:
    """A short cryptographic hash of plain JSON data."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def _attribute_crc(value: Any) -> str:
    return crc(json.dumps(value).encode())


def signed_attributes(texts: dict[str, str]) -> dict[str, str]:
    """Attributes with their checksums. Each value is as `json.dumps` gives it."""
    sums = {name: crc(text.encode()) for name, text in texts.items()}
    return texts | {_KIND: '"crc32"', _SUMS: json.dumps(sums)} if texts else {}


def is_signed(attributes: dict[str, Any]) -> bool:
    return _SUMS in attributes or _KIND in attributes


def unsigned(attributes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if name not in (_SUMS, _KIND)}


def altered_attributes(attributes: dict[str, Any]) -> list[str]:
    """Those that fail their checksums. Attributes that a user has added have none."""
    if not is_signed(attributes):
        return []
    sums = attributes.get(_SUMS)
    if attributes.get(_KIND) != "crc32" or not isinstance(sums, dict):
        return [_SUMS]
    return [name for name in sums if name not in attributes or _attribute_crc(attributes[name]) != sums[name]]


def signed_zip(archive: bytes) -> bytes:
    """An `archive` that has no comment, with its checksum as one."""
    signed = archive[:-2] + (len(_COMMENT) + _DIGITS).to_bytes(2, "little") + _COMMENT
    return signed + crc(signed).encode()


def zip_is_intact(archive: bytes) -> bool:
    """Whether it matches its checksum, or else ends as an archive with no comment does."""
    if archive[-22:-18] == b"PK\x05\x06" and archive.endswith(b"\0\0"):
        return True
    return archive[-_DIGITS:] == crc(memoryview(archive)[:-_DIGITS]).encode()


def signed_chunk(encoded: bytes) -> bytes:
    return encoded + google_crc32c.value(encoded).to_bytes(4, "little")


def _ends_with_crc(content: bytes) -> bool:
    return len(content) > 4 and google_crc32c.value(content[:-4]).to_bytes(4, "little") == content[-4:]


def has_checksums(metadata: dict[str, Any]) -> bool:
    """Whether the chunks of the array that has this zarr `metadata` carry them."""
    codecs = metadata["codecs"]
    return bool(codecs[0].get("configuration", {}).get("codecs", codecs)[-1] == CODEC)


def chunk_is_intact(path: Path, metadata: dict[str, Any]) -> bool:
    """Whether a chunk, or a shard, matches whatever checksums it has. Nothing is decompressed."""
    checked, codec = has_checksums(metadata), metadata["codecs"][0]
    if codec["name"] != "sharding_indexed":
        return not checked or _ends_with_crc(path.read_bytes())
    shard = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    length = 16 * (math.prod(shard) // math.prod(codec["configuration"]["chunk_shape"])) + 4
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - length, 0))
        if len(index := file.read()) != length or not _ends_with_crc(index):
            return False
        for offset, size in np.frombuffer(index[:-4], "<u8").reshape(-1, 2).tolist() if checked else ():
            if offset != _NO_CHUNK:
                file.seek(offset)
                if not _ends_with_crc(file.read(size)):
                    return False
    return True
