import pytest
from distributed import Client, LocalCluster

# Without a host, distributed opens a socket towards the internet to learn its own address.
# With no dashboard the scheduler still serves HTTP, by default on a fixed port.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


@pytest.fixture(scope="package")
def client():
    """Two worker processes. One that dies is replaced."""
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
