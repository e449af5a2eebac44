import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# No test may reach a cloud, or see the credentials of whoever runs it.
for name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
)

SHARED = Path(__file__).resolve().parents[2] / "shared"


def unavailable(reason):
    """Skip the test, unless GDPC_STREAM_NO_SKIP says that everything must be there."""
    if os.environ.get("GDPC_STREAM_NO_SKIP"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "panels").is_dir():
        unavailable("needs the real panels and R results in ../shared")
    return SHARED


# Whole files that `make test-quick` leaves out, to stay near a minute.
SLOW_FILES = {
    "archive": ["durability", "inputs", "log", "writer"],
    "cli": ["files", "fit"],
    "codec": ["adapters", "promise", "size"],
    "files": ["late"],
    "live": ["devices", "records"],
    "models": ["gdpc_parity", "odpc_parity", "pca_ts"],
    "release": ["docs", "golden", "interface"],
    "stream": ["engine", "open_window"],
    "tables": ["attributes", "mixed_batches"],
}


def pytest_itemcollected(item):
    if item.path.stem.removeprefix("test_") in SLOW_FILES.get(item.path.parent.name, ()):
        item.add_marker(pytest.mark.slow)
