"""The way in: whatever users give becomes batches, once, and each batch is fitted to the archive's series.

    compress   inputs (which kind is it?) -> sources -> frames, long, xarrays, slabs
    Writer     rows, rowbuffer
    both       columns -> batch -> intake, conform -> a panel for `archive.write`

Nothing here has an effect, so a refusal changes nothing. Imports `schema`, `metadata` and, for an archive as input,
`read`.
"""
