from gdpc_stream.store.transfer import zarr_store as store_at

__all__ = ["store_at"]
