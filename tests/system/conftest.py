import pytest

from tests.support.stack import up


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with up(tmp_path_factory.mktemp("data")) as running:
        yield running
