"""The manifest, the index and the Zarr documents."""
