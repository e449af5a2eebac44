"""Numbers and names as the report writes them."""

from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.schema.names import name_as_text


def series_names(archive: Archive, *, with_units: bool = False) -> list[str]:
    units = archive.units if with_units else {}
    names = (f"series {name}" if isinstance(name, int) else name_as_text(name) for name in archive.columns)
    return [
        f"{text} ({units[name]})" if name in units else text for text, name in zip(names, archive.columns, strict=True)
    ]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rounded(value: float) -> str:
    """To three digits, or to a whole number."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def byte_size(count: float) -> str:
    power = sum(count >= 999.5 * 1000**power for power in range(5))
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
