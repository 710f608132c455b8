"""Finds out whether a run has changed any file in a folder."""

import os
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from stat import S_ISDIR
from typing import NamedTuple

import click

MAX_WATCHED = 5000  # files in each folder, since all of them are looked at twice for each run
_UNWATCHED = "__pycache__", ".git"  # these change without changing what a program computes


class Stamp(NamedTuple):
    is_folder: bool
    inode: int
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path | str, follow_symlinks: bool = True) -> "Stamp | None":
        try:
            status = os.stat(path, follow_symlinks=follow_symlinks)  # noqa: PTH116
        except OSError:
            return None
        return cls(S_ISDIR(status.st_mode), status.st_ino, status.st_size, status.st_mtime_ns)


def snapshot(root: Path, skipped: Collection[str] = ()) -> dict[str, Stamp]:
    """Return the stamps of a path and of what is in it, for at most one more than MAX_WATCHED."""
    return dict(islice(_stamps(str(root), skipped), MAX_WATCHED + 1))


def _stamps(root: str, skipped: Collection[str]) -> Iterator[tuple[str, Stamp]]:
    waiting, room = deque([root]), MAX_WATCHED
    while waiting:
        path = waiting.popleft()
        if path in skipped or not (stamp := Stamp.of(path, follow_symlinks=path == root)):
            continue
        yield path, stamp
        if stamp.is_folder and os.path.basename(path) not in _UNWATCHED:  # noqa: PTH119
            with suppress(OSError), os.scandir(path) as entries:
                paths = [entry.path for entry in islice(entries, room)]
                waiting += paths
                room -= len(paths)


class SharedPaths:
    """The folders that a command names. Overlapping runs that changed one would mix up results."""

    def __init__(self, paths: Sequence[Path], workdir: Path) -> None:
        self._paths, self._skipped = list(dict.fromkeys(paths)), [str(workdir)]
        # The command's own output may be redirected into such a folder.
        self._own_output = {os.fstat(stream).st_ino for stream in (1, 2)}

    def warnings(self) -> list[str]:
        return [
            f"{path} has more than {MAX_WATCHED} files, and only so many are watched for changes. "
            "If the runs write into it, give it with --copy."
            for path in self._paths
            if len(snapshot(path, self._skipped)) > MAX_WATCHED
        ]

    def snapshot(self) -> dict[str, Stamp]:
        return {k: v for path in self._paths for k, v in snapshot(path, self._skipped).items()}

    def require_unchanged(self, before: dict[str, Stamp]) -> None:
        after = self.snapshot()
        changed = {
            path
            for path, stamp in before.items() ^ after.items()
            if stamp.inode not in self._own_output
        }
        for path in [Path(each) for each in changed if Path(each).name in _UNWATCHED]:
            changed -= {str(path), str(path.parent)}  # making it has changed its parent too
        if changed:
            raise click.ClickException(
                f"{max(changed, key=len)} has changed during a run. All runs share it, so they may "
                "have read each other's results, and their values were not told. Give each run its "
                "own with --copy PATH, or say with --link PATH that sharing is meant."
            )
