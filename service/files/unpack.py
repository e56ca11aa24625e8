"""Compressed input, never unpacked past a limit."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from typing import IO

from detectors.errors import InputError

# zipfile raises RuntimeError for a password and for an unknown method.
DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_CHUNK = 1 << 20


class TooLargeError(InputError):
    def __init__(self, max_bytes: int) -> None:
        super().__init__(f"Unpacked, the data is larger than the limit of {max_bytes:,} bytes.", "file")


def read_bounded(source: IO[bytes] | io.BufferedIOBase, max_bytes: int) -> bytes:
    unpacked = io.BytesIO()
    while unpacked.tell() <= max_bytes:
        try:
            chunk = source.read(_CHUNK)
        except DAMAGE as error:
            raise InputError(f"The compressed data is damaged or cut short: {error}.", "file") from error
        if not chunk:
            return unpacked.getvalue()
        unpacked.write(chunk)
    raise TooLargeError(max_bytes)


def decompress(data: bytes, max_bytes: int) -> bytes:
    """Unpack gzip, bzip2 or xz; anything else is returned as it is."""
    if data.startswith(b"\x1f\x8b"):
        return gunzip(data, max_bytes)
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return read_bounded(bz2.BZ2File(io.BytesIO(data)), max_bytes)
    if data.startswith(b"\xfd7zXZ\x00"):
        return read_bounded(lzma.LZMAFile(io.BytesIO(data)), max_bytes)
    if len(data) > max_bytes:
        raise TooLargeError(max_bytes)
    return data


def gunzip(data: bytes, max_bytes: int) -> bytes:
    return read_bounded(gzip.GzipFile(fileobj=io.BytesIO(data)), max_bytes)


def unzip(data: bytes, max_bytes: int) -> dict[str, bytes]:
    """The files of a zip archive, without the hidden ones that macOS adds."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if not member.filename.endswith("/")]
            if sum(member.file_size for member in members) > max_bytes:
                raise TooLargeError(max_bytes)
            return {
                member.filename: read_bounded(archive.open(member), member.file_size)
                for member in members
                if not member.filename.rpartition("/")[2].startswith(("._", ".DS_Store"))
            }
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"The workbook or zip archive is damaged, or needs a password: {error}.", "file") from error
