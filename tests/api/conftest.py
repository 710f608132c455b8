import pytest

from tests.support.api import Api


@pytest.fixture
def api(settings):
    return Api(settings)
