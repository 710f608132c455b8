"""`backup` copies a store that is in use. `test_up.py` restores running jobs from such a copy."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from threading import Event

import pytest
from click import ClickException
from redis import Redis, ResponseError

from service.cli.up import backup
from service.cli.up.append_only_file import FOLDER, command_files
from service.cli.up.redis_server import open_store
from tests.support.stack import Process, error_line
from tests.support.waiting import eventually
from worker.store.connection import STORE_ERRORS


@contextmanager
def running(data_dir):
    """Run only the store, as `up` does."""
    with open_store(data_dir) as store, Process(*store.command), Redis.from_url(store.url) as redis:
        eventually(redis.ping, ignoring=STORE_ERRORS)
        yield redis


def count_up(redis):
    """Raise two counters in one transaction."""
    return redis.pipeline().incr("a").set("padding", bytes(20_000)).incr("b").execute()[0]


def restored_count(folder):
    with running(folder) as redis:
        assert redis.get("a") == redis.get("b")
        return int(redis.get("a"))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    with running(data_dir := tmp_path_factory.mktemp("stopped")) as redis:
        count_up(redis)
        count_up(redis)
    return data_dir


def test_a_copy_holds_every_acknowledged_write_amid_writes_and_rewrites(tmp_path):
    done, acknowledged = Event(), {}
    with running(tmp_path / "live") as redis, ThreadPoolExecutor() as threads:

        def write():
            while not done.is_set():
                count_up(redis)
                with suppress(ResponseError):  # A rewrite is in progress.
                    redis.bgrewriteaof()

        writer = threads.submit(write)
        try:
            for name in "abcd":
                acknowledged[name] = count_up(redis)
                backup.back_up(tmp_path / "live", tmp_path / name)
        finally:
            done.set()
        writer.result()
    assert all(restored_count(tmp_path / name) >= count for name, count in acknowledged.items())


@pytest.mark.parametrize("step", ["listed_names", "_check_space"])
def test_a_rewrite_may_remove_the_files_before_or_after_they_are_opened(
    tmp_path, monkeypatch, step
):
    original = getattr(backup, step)

    def rewrite_first(*arguments):
        monkeypatch.undo()
        old = command_files(tmp_path / "live")
        redis.bgrewriteaof()
        eventually(lambda: not any(path.exists() for path in old))
        return original(*arguments)

    with running(tmp_path / "live") as redis:
        count_up(redis)
        monkeypatch.setattr(backup, step, rewrite_first)
        backup.back_up(tmp_path / "live", tmp_path / "copy")
    assert restored_count(tmp_path / "copy") == 1


def test_a_copy_that_ends_within_a_transaction_opens_without_it(stopped, tmp_path):
    backup.back_up(stopped, tmp_path)
    last = command_files(tmp_path)[-1]
    os.truncate(last, last.stat().st_size - 10_000)
    assert restored_count(tmp_path) == 1


def test_a_copy_is_private_and_synced_and_leaves_the_store_alone(stopped, tmp_path, monkeypatch):
    before, synced, copy = contents(stopped), set(), tmp_path / "new/copy"
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    backup.back_up(stopped, copy)
    assert not any(path.stat().st_mode & 0o077 for path in [copy, *copy.rglob("*")])
    assert synced == {path.stat().st_ino for path in [tmp_path, *tmp_path.rglob("*")]}
    assert contents(stopped) == before
    assert restored_count(copy) == 2


def test_a_wrong_folder_is_refused_and_nothing_changes(stopped, tmp_path):
    backup.back_up(stopped, earlier := tmp_path / "earlier")
    backup.back_up(stopped, damaged := tmp_path / "damaged")
    command_files(damaged)[0].unlink()
    before = contents(stopped), contents(tmp_path)
    for data_dir, target, message in [
        (stopped, earlier, "is not empty"),
        (stopped, stopped, "belongs to the store itself"),
        (stopped, stopped / FOLDER / "copy", "belongs to the store itself"),
        (tmp_path / "typo", tmp_path / "copy", "holds no store"),
        (damaged, tmp_path / "copy", "No such file.*base.aof"),
    ]:
        with pytest.raises(ClickException, match=message):
            backup.back_up(data_dir, target)
    assert (contents(stopped), contents(tmp_path)) == before


def test_the_command_refuses_while_the_jobs_are_in_another_store(stopped, tmp_path):
    url = f"unix://{tmp_path}/sock"
    line = error_line("backup", tmp_path / "copy", "--data-dir", stopped, PSO_REDIS_URL=url)
    assert "PSO_REDIS_URL is set" in line


def test_a_copy_that_would_fill_the_stores_disk_is_not_begun(stopped, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1 << 20)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(ClickException, match=r"has 1\.0 MiB free"):
        backup.back_up(stopped, tmp_path / "copy")
    assert not contents(tmp_path)


@pytest.mark.parametrize("successes", range(6))
def test_a_disk_that_fails_at_any_sync_leaves_nothing(stopped, tmp_path, monkeypatch, successes):
    left = iter(range(successes))

    def fsync(_):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(ClickException, match=r"No backup was made.*No space left"):
        backup.back_up(stopped, tmp_path / "new/copy")
    assert not contents(tmp_path)


@pytest.mark.parametrize("signum", [signal.SIGTERM, signal.SIGKILL])
def test_a_backup_that_is_stopped_leaves_nothing_that_up_opens(stopped, tmp_path, signum):
    script = (
        f"import os; os.fsync = lambda _: os.kill(os.getpid(), {signum:d})\n"
        "from service.cli.main import main; main()"
    )
    arguments = ["backup", copy := tmp_path / "copy", "--data-dir", stopped]
    assert subprocess.run([sys.executable, "-c", script, *arguments]).returncode
    if signum == signal.SIGTERM:
        assert not copy.exists()
    else:
        with pytest.raises(ClickException, match="not finished"), open_store(copy):
            pass
