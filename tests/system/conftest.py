import pytest

from tests.support.commands import Shell
from tests.support.stack import up


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with up(tmp_path_factory.mktemp("data")) as running:
        yield running


@pytest.fixture
def shell(service, tmp_path):
    return Shell(service, tmp_path)
