"""Mends the store's append-only file after a power cut, and explains damage that it cannot mend."""

import logging
import re
import shlex
import subprocess
import time
from pathlib import Path

FOLDER = "appendonlydir"
MANIFEST = "appendonly.aof.manifest"
UNFINISHED_BACKUP = "unfinished-backup"  # the name of that folder while `backup` fills it
_BLOCK_BYTES = 1 << 20
_VERDICT = re.compile(r"filename=(\S+), size=(\d+), ok_up_to=(\d+)")

logger = logging.getLogger(__name__)


def cut_torn_tail(data_dir: Path) -> None:
    """Remove the zeros that stand for a write which never reached the disk.

    That write was not acknowledged. The server itself drops a command that is then left unfinished.
    """
    for path in command_files(data_dir)[-1:]:
        size, end = path.stat().st_size, _end_of_data(path)
        if end == size:
            return
        with path.open("r+b") as file:
            file.truncate(end)
        logger.warning(
            "%s ended in %d zeros, as after a power cut, so they were cut off.", path, size - end
        )


def describe_damage(data_dir: Path, server: str) -> str | None:
    """If Redis's own check finds a damaged file, say where, and how to go on."""
    if not (files := command_files(data_dir)):
        return None
    # The server's program is also its check, which it runs when it is called by this name.
    command = ["redis-check-aof", str(data_dir / FOLDER / MANIFEST)]
    check = subprocess.run(command, executable=server, capture_output=True, encoding="latin-1")
    for name, size, offset in _VERDICT.findall(check.stdout):
        if size == offset:
            continue
        path = data_dir / FOLDER / name
        advice = f"{path} is damaged at byte {offset}. Restore a backup."
        if path != files[-1]:
            return f"{advice} This file cannot be cut short, because later ones build on it."
        return (
            f"{advice} Or copy {data_dir}, and give up the {int(size) - int(offset)} bytes from "
            f"there on with: truncate -s {offset} {shlex.quote(str(path))}"
        )
    return None


def seconds_since_rewrite(data_dir: Path) -> float:
    """A rewrite replaces the base file, which comes first and is never appended to."""
    bases = command_files(data_dir)[:1]
    return max((abs(time.time() - base.stat().st_mtime) for base in bases), default=0)


def command_files(data_dir: Path) -> list[Path]:
    """Return the files of commands that the manifest lists, in order. The last is being written."""
    folder = data_dir / FOLDER
    manifest = "".join(path.read_text("latin-1") for path in folder.glob(MANIFEST))
    paths = (folder / name for name in listed_names(manifest))
    return [path for path in paths if path.suffix == ".aof" and path.exists()]


def listed_names(manifest: str) -> list[str]:
    """Return the names of the base file and of the increments that build on it."""
    return re.findall(r"^file (\S+) seq \d+ type [bi]", manifest, re.MULTILINE)


def _end_of_data(path: Path) -> int:
    end = path.stat().st_size
    with path.open("rb") as file:
        while end:
            start = file.seek(max(end - _BLOCK_BYTES, 0))
            if data := file.read(end - start).rstrip(b"\0"):
                return start + len(data)
            end = start
    return 0
