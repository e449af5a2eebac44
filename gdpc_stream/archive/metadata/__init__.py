"""What an archive says of itself, and where its objects lie.

In: the bytes of the root document, the index and the log. Out: a `Manifest`, and chunks that were checked against it.
Writers use the same modules the other way round. Imports `schema`, `store` and the decoders, and no encoder.

    manifest        the records: rows, series, index entries, amendments
    fields, root    the manifest as JSON; and loading it, together with the log
    layout          keys, and the header that ties a chunk to its place
    index, log      the two structures that grow
    patches         rows in any order of time, and merging them into a window
    routing         which window such a row belongs to
    stored          fetching and checking chunks
    summaries       minima and maxima, for charts
    zarr_documents, zarr_keys    what plain Zarr sees
    checks, format1_names        verifying all of that
"""
