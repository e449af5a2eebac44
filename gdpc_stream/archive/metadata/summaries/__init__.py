"""Summaries: each series' minimum and maximum over cells of rows, so that a chart of a year need not decode a year.

There is a page of summaries for each page of the index and each block of series, with cells for each of its entries.
The cells carry their entry's checksum, and a reader uses them only where that matches. So summaries need no place in
the manifest and no atomic write: one that is missing, stale or damaged only makes a reader decode.
"""

from gdpc_stream.archive.metadata.summaries.checks import summary_checks
from gdpc_stream.archive.metadata.summaries.pages import EntrySummary
from gdpc_stream.archive.metadata.summaries.summarizer import Summarizer, WindowSummary, stamped, summarize

__all__ = ["EntrySummary", "Summarizer", "WindowSummary", "stamped", "summarize", "summary_checks"]
