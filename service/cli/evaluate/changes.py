"""Finds out whether a run has changed any file in a folder."""

import os
from collections.abc import Collection, Sequence
from contextlib import nullcontext, suppress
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
    unwatched: int = 0  # how many of a folder's entries are left out

    @classmethod
    def of(cls, path: Path | str, follow_symlinks: bool = True) -> "Stamp | None":
        try:
            status = os.stat(path, follow_symlinks=follow_symlinks)  # noqa: PTH116
        except OSError:
            return None
        return cls(S_ISDIR(status.st_mode), status.st_ino, status.st_size, status.st_mtime_ns)


def snapshot(root: Path, skipped: Collection[str] = ()) -> dict[str, Stamp]:
    """Return the stamps of a path and of up to MAX_WATCHED files and folders in it."""
    paths, stamps = [str(root)], {}
    for path in paths:  # the list grows, so that the upper levels come first
        if not (stamp := Stamp.of(path, follow_symlinks=path == paths[0])):
            continue
        unwatched = 0
        with suppress(OSError), os.scandir(path) if stamp.is_folder else nullcontext(()) as entries:
            for entry in entries:
                if entry.name in _UNWATCHED or entry.path in skipped:
                    unwatched += 1
                elif len(paths) > MAX_WATCHED:
                    break
                else:
                    paths.append(entry.path)
        stamps[path] = stamp._replace(unwatched=unwatched)
    return stamps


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
        pairs = ((path, before.get(path), after.get(path)) for path in before.keys() | after.keys())
        changed = [path for path, old, new in pairs if old != new and not self._is_benign(old, new)]
        if changed:
            raise click.ClickException(
                f"{max(changed, key=len)} has changed during a run. All runs share it, so they may "
                "have read each other's results, and their values were not told. Give each run its "
                "own with --copy PATH, or say with --link PATH that sharing is meant."
            )

    def _is_benign(self, old: Stamp | None, new: Stamp | None) -> bool:
        """A folder changes too when an entry that is not watched appears in it."""
        return bool(
            old and new and (old.unwatched != new.unwatched or new.inode in self._own_output)
        )
