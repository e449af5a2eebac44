"""From records in order of arrival to rows in order of time.

A `Record` passes the `Gate`, which stops wild stamps, then `Lateness`, which judges each reading by its own series,
and waits in `Rows` until its row is complete. Imports nothing else from `live` but the logger.
"""
