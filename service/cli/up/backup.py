"""Copies the store of `up` from its files, so that it makes no difference whether `up` runs."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from click import ClickException

from service.cli.up.append_only_file import FOLDER, MANIFEST, UNFINISHED_BACKUP, listed_names
from service.cli.up.disk_guard import margin_bytes

_BLOCK_BYTES = 1 << 20


def back_up(data_dir: Path, target: Path) -> None:
    """Make `target` a data directory that holds every write which has been acknowledged so far."""
    try:
        _check_folders(data_dir, target)
        with _opened(data_dir / FOLDER) as files, _staged(target) as folder:
            _check_space(data_dir, target, files)
            for name, source in files.items():
                _copy(source, folder / name)
    except OSError as error:
        cause = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
        raise ClickException(f"No backup was made in {target}. {cause}.") from None


def _check_folders(data_dir: Path, target: Path) -> None:
    if not (data_dir / FOLDER / MANIFEST).exists():
        raise ClickException(f"{data_dir} holds no store. Give the --data-dir that `up` uses.")
    if target == data_dir or target.is_relative_to(data_dir / FOLDER):
        raise ClickException(f"{target} belongs to the store itself. Name a new folder.")
    if target.exists() and any(target.iterdir()):
        raise ClickException(f"{target} is not empty. Name a new folder.")


def _check_space(data_dir: Path, target: Path, files: dict[str, BinaryIO]) -> None:
    """A copy on the store's own disk must leave the space that running jobs need."""
    needed = sum(file.seek(0, os.SEEK_END) for file in files.values())
    if target.stat().st_dev == data_dir.stat().st_dev:
        needed += margin_bytes(data_dir)
    if needed > (free := shutil.disk_usage(target).free):
        sizes = f"{needed / 2**20:.1f} MiB, and has {free / 2**20:.1f} MiB free"
        raise ClickException(f"No backup was made. The disk of {target} needs {sizes}.")


@contextmanager
def _opened(folder: Path) -> Iterator[dict[str, BinaryIO]]:
    """Yield the files that one version of the manifest lists, and then that manifest.

    A rewrite removes files, but an open one stays readable. Only the last file can still grow. If
    its copy ends within a command or a transaction, the server drops that part when it loads it.
    """
    while True:
        manifest = (folder / MANIFEST).read_text("latin-1")
        with ExitStack() as stack:
            try:
                files: dict[str, BinaryIO] = {
                    name: stack.enter_context((folder / name).open("rb"))
                    for name in listed_names(manifest)
                }
            except FileNotFoundError:
                if manifest == (folder / MANIFEST).read_text("latin-1"):
                    raise
                continue  # A rewrite has just ended.
            yield files | {MANIFEST: BytesIO(manifest.encode("latin-1"))}
            return


@contextmanager
def _staged(target: Path) -> Iterator[Path]:
    """Yield a private folder, which gets the name that `up` looks for once it is on disk."""
    created = [path for path in (target, *target.parents) if not path.exists()]
    with ExitStack() as undo:
        undo.callback(_remove_if_empty, created)
        target.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder := target / UNFINISHED_BACKUP).mkdir(mode=0o700)
        undo.callback(shutil.rmtree, folder, ignore_errors=True)
        yield folder
        _sync(folder)
        undo.callback(shutil.rmtree, folder.rename(target / FOLDER), ignore_errors=True)
        for path in (target, *(each.parent for each in created)):
            _sync(path)
        undo.pop_all()


def _remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _copy(source: BinaryIO, path: Path) -> None:
    """Stop at the present end, since the store may write faster than a slow disk takes the copy."""
    size = source.seek(0, os.SEEK_END)
    source.seek(0)
    with open(path, "xb", opener=partial(os.open, mode=0o600)) as copy:
        while block := source.read(min(_BLOCK_BYTES, size - copy.tell())):
            copy.write(block)
        copy.flush()
        os.fsync(copy.fileno())


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
