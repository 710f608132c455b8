import pytest

from worker.celery_app import create_celery, publisher
from worker.jobs.model import AdvanceTask
from worker.store.connection import connect, queue_key


@pytest.mark.parametrize(
    "url",
    [
        "redis://me:p%40ss@store:7000/3",
        "redis://store:7000?db=3&username=me&password=p%40ss",
        "rediss://me:p%40ss@store:7000/3",
    ],
)
def test_celery_reads_a_store_url_as_the_redis_client_does(url):
    broker = create_celery(url).connection_for_read()  # connects only when used
    assert (broker.userid, broker.password, broker.virtual_host) == ("me", "p@ss", "3")
    assert bool(broker.ssl) == url.startswith("rediss")


def test_a_task_goes_to_a_sockets_database_under_its_login(redis, redis_server):
    redis.execute_command("ACL", "SETUSER", "me", "on", ">p@ss", "~*", "&*", "+@all")
    url = f"{redis_server}?db=3&username=me&password=p%40ss"
    app = create_celery(url)
    publisher(app)(AdvanceTask("job", 0, "compute"))
    assert any(client["user"] == "me" for client in redis.client_list())
    assert connect(url).llen(queue_key("compute")) == 1


def test_a_task_that_cannot_be_sent_is_only_logged(tmp_path, caplog):
    publisher(create_celery(f"unix://{tmp_path}/none"))(AdvanceTask("job", 0, "compute"))
    assert "the sweeper will retry" in caplog.text
