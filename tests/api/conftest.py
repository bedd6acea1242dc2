import pytest

from tests.support.load import HEAVY
from tests.support.server import wait_until


@pytest.fixture
def idle(server):
    """The test module's own server, once it has its workers and no heavy request."""
    wait_until(lambda: server.metric(HEAVY) == 0 and server.metric("weakiv_workers") == 2)
    return server
