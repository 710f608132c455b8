"""Reading a response in bounded memory, whatever the server sends."""

import http.client
from collections.abc import Mapping
from io import BufferedReader
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple, cast

from urllib3.exceptions import DecodeError
from urllib3.response import BaseHTTPResponse

# Thousands of calls may be out, so each has this much memory. The rest of a body goes to disk.
IN_MEMORY_BYTES = 65_536


class Response(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: IO[bytes]
    size: int

    def read(self, most: int = -1) -> bytes:
        self.body.seek(0)
        return self.body.read(most)


def receive(incoming: BaseHTTPResponse, most: int) -> Response:
    """With up to `most` bytes of its body, after decompression. The caller closes that."""
    body = SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
    try:
        while (room := most - body.tell()) and (part := incoming.read(min(room, IN_MEMORY_BYTES))):
            body.write(part)
    except DecodeError:  # an answer did come, so this is no reason to ask again
        body.seek(0)
        body.write(b"(a body that does not match its Content-Encoding)")
        body.truncate()
    except BaseException:
        body.close()
        raise
    return Response(incoming.status, incoming.headers, body, body.tell())


class CarefulReader(http.client.HTTPResponse):
    """Mends three habits of the standard library's reader, for which it has no public hook."""

    def begin(self) -> None:
        """It takes in megabytes of headers."""
        stream = self.fp
        self.fp = cast(BufferedReader, _Head(stream))
        try:
            super().begin()
        finally:
            self.fp = self.fp and stream  # it is None once closed

    def _read_status(self) -> tuple[str, int, str]:
        """It skips an interim response only if that is a 100."""
        cast(_Head, self.fp).room = IN_MEMORY_BYTES
        version, status, reason = super()._read_status()  # type: ignore[misc]
        return version, 100 if status < 200 else status, reason

    def _read_next_chunk_size(self) -> int:
        """It takes a negative size to mean "all there is", past any cap."""
        size: int = super()._read_next_chunk_size()  # type: ignore[misc]
        if size < 0:
            raise ValueError(size)
        return size


class HeadersTooLongError(http.client.HTTPException):
    pass


class _Head:
    """A stream that gives lines until it runs out of room."""

    def __init__(self, stream: BufferedReader) -> None:
        self._stream, self.close, self.room = stream, stream.close, 0

    def readline(self, most: int) -> bytes:
        line = self._stream.readline(most)
        self.room -= len(line)
        if self.room < 0:
            raise HeadersTooLongError
        return line
