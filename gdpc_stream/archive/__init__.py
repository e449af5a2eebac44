"""Windows in Zarr: writer, reader, time index, durability."""
