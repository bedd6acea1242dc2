import pytest

from tests.support.load import HEAVY
from tests.support.server import wait_until


@pytest.fixture
def idle(server):
    """The test module's own server, once it has no heavy request, and its workers are ready and its only children."""
    wait_until(lambda: server.metric(HEAVY) == 0 and server.metric("weakiv_workers") == len(server.workers) == 2)
    return server
