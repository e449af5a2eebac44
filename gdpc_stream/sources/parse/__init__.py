"""The parsers that files and live feeds share, so that the same text means the same through either.

Lines of text go in. `records` splits them into `Cells`, `columns` says which hold the time, the key and the values,
and `texts` turns cells into stamps, numbers and words. All of it works on blocks of rows, keeps no state, and reports
a bad record without raising, since a file stops there and a feed goes on. It imports nothing of files, feeds or
archives.
"""

from gdpc_stream.sources.parse.cells import Cells
from gdpc_stream.sources.parse.columns.roles import Roles, SeriesNames, find_roles, keys_of
from gdpc_stream.sources.parse.columns.time_columns import TimeColumns
from gdpc_stream.sources.parse.options import Reading
from gdpc_stream.sources.parse.records.batches import Split
from gdpc_stream.sources.parse.records.dialect import Dialect
from gdpc_stream.sources.parse.records.jsonlines import split_json
from gdpc_stream.sources.parse.records.lineprotocol import format_of, split_points
from gdpc_stream.sources.parse.records.rows import is_header, split_rows
from gdpc_stream.sources.parse.texts.forms import Kind, kind_of
from gdpc_stream.sources.parse.texts.numbers import Numbers, parse_numbers, words_of
from gdpc_stream.sources.parse.texts.shapes import text_bytes
from gdpc_stream.sources.parse.texts.stamps import NANOS, SECOND, DateOrder, ParsedStamps, Unit, instants, parse_stamps
from gdpc_stream.sources.parse.vocabulary import is_key_name, is_time_name

__all__ = [
    "NANOS",
    "SECOND",
    "Cells",
    "DateOrder",
    "Dialect",
    "Kind",
    "Numbers",
    "ParsedStamps",
    "Reading",
    "Roles",
    "SeriesNames",
    "Split",
    "TimeColumns",
    "Unit",
    "find_roles",
    "format_of",
    "instants",
    "is_header",
    "is_key_name",
    "is_time_name",
    "keys_of",
    "kind_of",
    "parse_numbers",
    "parse_stamps",
    "split_json",
    "split_points",
    "split_rows",
    "text_bytes",
    "words_of",
]  # fmt: skip
