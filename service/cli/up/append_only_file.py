"""Mends the store's append-only file after a power cut, and explains damage that it cannot mend."""

import logging
import mmap
import re
import shlex
import shutil
import time
from pathlib import Path

FOLDER = "appendonlydir"
_BLOCK_BYTES = 1 << 20
_LENGTH = re.compile(rb"([*$])(\d{1,10})\r\n")

logger = logging.getLogger(__name__)


def cut_torn_tail(data_dir: Path) -> None:
    """Remove the zeros that stand for a write which never reached the disk, and keep a copy.

    That write was not acknowledged. The server itself drops a command that is then left unfinished.
    """
    for path in command_files(data_dir)[-1:]:
        size, end = path.stat().st_size, _end_of_data(path)
        if end == size:
            return
        copy = data_dir / f"torn-{time.strftime('%Y%m%d-%H%M%S')}-{path.name}"
        copy.touch(0o600)  # jobs hold secrets
        shutil.copyfile(path, copy)
        with path.open("r+b") as file:
            file.truncate(end)
        logger.warning(
            "%s ended in a torn write, as after a power cut, so its last %d bytes were cut off. "
            "The file as it was is kept in %s.",
            *(path, size - end, copy),
        )


def describe_damage(data_dir: Path) -> str | None:
    """If a file holds something other than commands, say where, and how to go on."""
    for path in command_files(data_dir):
        if (offset := _first_damage(path)) is not None:
            lost = path.stat().st_size - offset
            return (
                f"{path} is damaged at byte {offset}. Restore a backup. Or copy {data_dir}, and "
                f"give up the {lost} bytes from there on with: "
                f"truncate -s {offset} {shlex.quote(str(path))}"
            )
    return None


def command_files(data_dir: Path) -> list[Path]:
    """Return the files of commands that the manifest lists, in order. The last is being written."""
    folder = data_dir / FOLDER
    manifest = "".join(path.read_text("latin-1") for path in folder.glob("*.aof.manifest"))
    names = re.findall(r"^file (\S+\.aof) seq \d+ type [bi]", manifest, re.MULTILINE)
    return [folder / name for name in names if (folder / name).exists()]


def _end_of_data(path: Path) -> int:
    end = path.stat().st_size
    with path.open("rb") as file:
        while end:
            start = file.seek(max(end - _BLOCK_BYTES, 0))
            if data := file.read(end - start).rstrip(b"\0"):
                return start + len(data)
            end = start
    return 0


def _first_damage(path: Path) -> int | None:
    if not path.stat().st_size:
        return None
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        offset = 0
        while offset < len(data):
            if (end := _end_of_command(data, offset)) is None:
                return offset
            offset = end
    return None


def _end_of_command(data: mmap.mmap, offset: int) -> int | None:
    """A command is `*count`, and then for each argument `$length` and so many bytes."""
    if not (command := _LENGTH.match(data, offset)) or command[1] != b"*":
        return None
    offset = command.end()
    for _ in range(int(command[2])):
        if not (argument := _LENGTH.match(data, offset)) or argument[1] != b"$":
            return None
        offset = argument.end() + int(argument[2]) + 2
        if data[offset - 2 : offset] != b"\r\n":
            return None
    return offset
