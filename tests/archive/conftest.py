import os
from itertools import count

import pytest

from tests.conftest import unavailable

_buckets = count()


@pytest.fixture(scope="session")
def s3_server():
    """The address of moto's S3 server on loopback, and a boto3 client for it."""
    try:
        import boto3
        from moto.server import ThreadedMotoServer
    except ImportError:
        unavailable("needs moto's server")
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    keys = {"aws_access_key_id": "testing", "aws_secret_access_key": "testing"}
    config = boto3.session.Config(proxies={})
    yield endpoint, boto3.client("s3", "us-east-1", endpoint_url=endpoint, config=config, **keys)
    server.stop()


@pytest.fixture
def s3_url(s3_server, monkeypatch):
    """The URL of an archive in a new bucket, with an environment that leads to the loopback server alone."""
    endpoint, client = s3_server
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    environment = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    bucket = f"panels-{next(_buckets)}"
    client.create_bucket(Bucket=bucket)
    return f"s3://{bucket}/site/plant.zarr"
