"""Rows in, an archive out. The input is normalized once, cut into windows, encoded, and committed.

    bulk, writer, feed    the three ways in: `compress`, `Writer`, and the writer of `ingest`
    session               an open archive: appending, publishing, and moving the log's rows into windows
    encoder               cuts windows and encodes them
    committer             publishes them, through the root document or the log
    update, amend         readings at past times: as patches, and then as corrections and overlays
    target, log_writer    locking what is ours to write; adding records to a log
    trim                  which windows go
    garbage, summary      deleting what no manifest leads to; what was stored, and at what cost

Imports `input`, `read`, `metadata`, `schema`, `store`, `stream` and `codec`.
"""
