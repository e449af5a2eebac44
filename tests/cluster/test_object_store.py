"""A backfill from and to S3, against moto's server on loopback."""

import os

import pandas as pd
import pytest

import gdpc_stream as gs
from gdpc_stream.models.simulate import sensor_panel
from tests.archive.conftest import s3_server, s3_url  # noqa: F401

pytestmark = pytest.mark.slow


def swap_environment(new):
    old = dict(os.environ)
    os.environ.clear()
    os.environ.update(new)
    return old


@pytest.fixture
def url(client, s3_url):  # noqa: F811
    """Credentials do not travel with tasks, so the workers get the environment that leads to the test's server."""
    before = client.run(swap_environment, dict(os.environ))
    yield s3_url
    for worker, environment in before.items():
        client.run(swap_environment, environment, workers=[worker])


def test_workers_read_and_write_the_bucket(client, url, s3_server):  # noqa: F811
    frame, bucket, s3 = sensor_panel(600, 3), url.split("/")[2], s3_server[1]
    for name, rows in (("a", frame[:350]), ("b", frame[350:])):
        s3.put_object(Bucket=bucket, Key=f"raw/{name}.parquet", Body=rows.to_parquet())
    gs.compress([f"s3://{bucket}/raw/{name}.parquet" for name in "ab"], url, client=client, window=128)
    pd.testing.assert_frame_equal(gs.open(url).read(), frame, check_exact=True, check_freq=False)
    keys = [entry["Key"] for entry in s3.list_objects_v2(Bucket=bucket)["Contents"]]
    assert not [key for key in keys if key.endswith(("backfill", ".lock"))]
