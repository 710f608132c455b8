"""Finds out whether a run has changed any file in a folder."""

import os
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from stat import S_ISDIR
from typing import NamedTuple

import click

from service.cli.progress import warn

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


def snapshot(root: Path, skipped: Iterable[Path], *, follow_links: bool) -> dict[str, Stamp]:
    """Return the stamps of a path and of up to MAX_WATCHED files and folders in it."""
    paths, stamps, seen = [str(root)], {}, set(map(str, skipped))
    for path in paths:  # the list grows, so that the upper levels come first
        if path in seen or not (stamp := Stamp.of(path, follow_links)):
            continue
        if stamp.is_folder:
            if (real := os.path.realpath(path)) in seen:
                continue
            seen.add(real)
        unwatched = 0
        with suppress(OSError), os.scandir(path) if stamp.is_folder else nullcontext(()) as entries:
            for entry in entries:
                if entry.name in _UNWATCHED:
                    unwatched += 1
                elif len(paths) > MAX_WATCHED:
                    break
                else:
                    paths.append(entry.path)
        stamps[path] = stamp._replace(unwatched=unwatched)
    return stamps


class SharedPaths:
    """What a command names outside a run's folder. Runs that changed it could mix up results."""

    def __init__(self, folders: Sequence[Path], files: Sequence[Path], workdir: Path) -> None:
        """A change of one of the `files` only gets a warning, as it may well be a common log."""
        self._paths, self._files = list(dict.fromkeys([*folders, *files])), set(map(str, files))
        self._snapshot = partial(snapshot, skipped=[workdir], follow_links=True)
        self._warned: set[str] = set()
        # The command's own output may be redirected into such a folder.
        self._own_output = {os.fstat(stream).st_ino for stream in (1, 2)}

    def warn_of_large_folders(self) -> None:
        for path in self._paths:
            if len(self._snapshot(path)) >= MAX_WATCHED:
                warn(
                    f"{path} has too many files, and only {MAX_WATCHED} are watched for changes. "
                    "If the runs write into it, give it with --copy."
                )

    def snapshot(self) -> dict[str, Stamp]:
        return {k: v for path in self._paths for k, v in self._snapshot(path).items()}

    def require_unchanged(self, before: dict[str, Stamp]) -> None:
        after = self.snapshot()
        pairs = ((path, before.get(path), after.get(path)) for path in before.keys() | after.keys())
        changed = {path for path, old, new in pairs if old != new and not self._is_benign(old, new)}
        files = {path for path in changed & self._files if not Path(path).is_dir()}
        if changed - files:
            raise click.ClickException(
                f"{max(changed - files, key=len)} has changed during a run. All runs share it, so "
                "they may have read each other's results, and their values were not told. Give "
                "each run its own with --copy PATH, or say with --link PATH that sharing is meant."
            )
        for path in files - self._warned:
            self._warned.add(path)
            warn(
                f"{path} has changed during a run, and all runs share it. If they read their "
                "results from it, the values are wrong: give it a plain name with no folder."
            )

    def _is_benign(self, old: Stamp | None, new: Stamp | None) -> bool:
        """A folder changes too when an entry that is not watched appears in it."""
        return bool(
            old and new and (old.unwatched != new.unwatched or new.inode in self._own_output)
        )
