"""Storage in a Zarr store or behind a URL.

    storage  `Storage` on top of a client, with `lease` as its lock
    client   batches of concurrent requests to any Zarr store
    bucket   the client for obstore, which serves URLs; `aws` configures it, and `forks` keeps it usable after a fork

It imports Zarr, and obstore and boto3 once a URL needs them.
"""
