"""The files that take a command's output, which stay bounded however much it prints."""

import os
from contextlib import suppress
from threading import Thread
from typing import IO

from worker.text import as_text

MAX_LOG_BYTES = 64 << 20  # a log keeps so much of its end, and twice as much while it is written
_CHUNK_BYTES = 1 << 20
_UTF8_CONTINUATIONS = bytes(range(0x80, 0xC0))  # what is left of a character that a cut splits


class Log(Thread):
    """Copies a pipe into a file, until every process that could write to the pipe has ended."""

    def __init__(self, pipe: IO[bytes], file: IO[bytes]) -> None:
        super().__init__(daemon=True)
        self._pipe, self._file = pipe, file
        self.error: OSError | None = None
        self.start()

    def run(self) -> None:
        # The file is closed under this thread if a process that cannot be ended holds the pipe.
        with self._pipe, suppress(ValueError):
            try:
                while chunk := self._pipe.read(_CHUNK_BYTES):
                    self._file.write(chunk)
                    self._file.flush()
                    if self._file.tell() >= 2 * MAX_LOG_BYTES:
                        self._drop_beginning()
                self._drop_beginning()
            except OSError as error:
                self.error = error

    def _drop_beginning(self) -> None:
        file = self._file
        if (excess := file.tell() - MAX_LOG_BYTES) > 0:
            for start in range(0, MAX_LOG_BYTES, _CHUNK_BYTES):
                file.seek(excess + start)
                chunk = file.read(_CHUNK_BYTES)
                file.seek(start)
                file.write(chunk)
            file.truncate()


def tail(file: IO[bytes], size: int = _CHUNK_BYTES) -> str:
    """Return the text of a file's last bytes. A progress bar's carriage return ends a line too."""
    end = file.seek(0, os.SEEK_END)
    start = file.seek(max(end - size, 0))
    if end >= size:  # it is cut here, or was cut while it was written
        head = file.read(3)
        file.seek(start + len(head) - len(head.lstrip(_UTF8_CONTINUATIONS)))
    return as_text(file.read(size)).replace("\r\n", "\n").replace("\r", "\n")


def last_line(text: str) -> str:
    return text[-_CHUNK_BYTES:].rstrip().rpartition("\n")[2].strip()
