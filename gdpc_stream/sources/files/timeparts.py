"""A time that is spread over several columns, put together."""

from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from gdpc_stream.sources.files.cells import Cells, trimmed
from gdpc_stream.sources.stamps import Unit

MIDNIGHT = r"[ T]0?0:00(:00(\.0+)?)?$"


@dataclass(frozen=True)
class TimeColumns:
    """Columns by the part that each plays.

    The parts are date (which may be the whole stamp), or year with month and day or with ordinal; and then clock
    (with millisecond and half, which is AM or PM), hhmm, hhmmss, or hour with minute and second.
    """

    parts: dict[str, str] = field(default_factory=dict)
    unit: Unit | None = None  # if the date is a number
    counter: str | None = None  # a column that is called time, but counts from an unknown start

    @property
    def names(self) -> list[str]:
        return list(self.parts.values())

    def spelled(self, cells: Cells) -> pa.Array:
        """Each row's time as one text."""
        texts = {part: trimmed(cells.column(name)) for part, name in self.parts.items()}
        if list(texts) == ["date"]:
            return texts["date"]
        for part in texts.keys() - {"date", "clock"}:
            texts[part] = pc.replace_substring_regex(texts[part], r"^(\d+)[.,]0*$", r"\1")
        pieces = [*_date_pieces(texts), *_clock_pieces(texts)]
        return pc.binary_join_element_wise(*pieces, "")


def _date_pieces(texts: dict[str, pa.Array]) -> list[pa.Array | str]:
    if "date" in texts:
        return [pc.replace_substring_regex(texts["date"], MIDNIGHT, "")]
    if "year" not in texts:
        return ["1970-01-01"]
    year = pc.replace_substring_regex(texts["year"], r"^([5-9]\d)$", r"19\1")
    year = pc.replace_substring_regex(year, r"^([0-4]\d)$", r"20\1")
    if "ordinal" in texts:
        return [year, "-", pc.utf8_lpad(texts["ordinal"], 3, "0")]
    return [year, "-", texts.get("month", "1"), "-", texts.get("day", "1")]


def _clock_pieces(texts: dict[str, pa.Array]) -> list[pa.Array | str]:
    if "clock" in texts:
        fraction = [".", pc.utf8_lpad(texts["millisecond"], 3, "0")] if "millisecond" in texts else []
        return [" ", texts["clock"], *fraction, texts.get("half", "")]
    for part in texts.keys() & {"hhmm", "hhmmss"}:
        padded = pc.utf8_lpad(texts[part], len(part), "0")
        return [" ", pc.if_else(pc.equal(texts[part], ""), "?", padded)]
    return [" ", texts["hour"], ":", texts.get("minute", "0"), ":", texts.get("second", "0")] if "hour" in texts else []
