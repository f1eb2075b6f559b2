import pytest

from tests.kafka.harness import MODES, Desk


@pytest.fixture
def desk(kafka, start):
    return Desk(kafka, start)


@pytest.fixture(params=MODES)
def mode(request):
    return request.param
