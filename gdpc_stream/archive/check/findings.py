"""What `verify` finds, as JSON and in words."""

from dataclasses import asdict
from typing import Any

from gdpc_stream.archive.check.compare import compare
from gdpc_stream.archive.check.describe import iso_text
from gdpc_stream.archive.input.sources import Source
from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.schema.names import name_to_json


def findings(archive: Archive, against: Source | None) -> dict[str, Any]:
    damage = [
        asdict(found)
        | {"start_time": iso_text(found.start_time), "end_time": iso_text(found.end_time)}
        | {"series": found.series and list(map(name_to_json, found.series))}
        for found in archive.verify()
    ]
    comparison = None if against is None else compare(archive, against)
    return {
        "ok": not damage and not (comparison and comparison.faults),
        "rows": len(archive),
        "windows": len(archive.windows),
        "damage": damage,
        "against": comparison and asdict(comparison),
    }


def findings_in_words(found: dict[str, Any]) -> str:
    lines = [damage["message"] for damage in found["damage"]]
    if lines:
        lost = {damage["window"] for damage in found["damage"]} - {None}
        lines.append(f"DAMAGED: {len(lost):,} of {found['windows']:,} windows cannot be read")
    else:
        lines.append("OK: all {rows:,} rows in {windows:,} windows decode".format_map(found))
    if (against := found["against"]) is not None:
        lines += [*against["examples"], _verdict(against)]
        lines += [f"NOT CHECKED: {what}" for what in against["unchecked"]]
        lines += [f"NOT CHECKED: {omission}" for omission in against.get("left_out", ())]
    return "\n".join(lines)


def _verdict(against: dict[str, Any]) -> str:
    if against["faults"]:
        return "DIFFERENT: the input and the archive disagree in {faults:,} places".format_map(against)
    worst = "the worst error being {worst_error:.6g}".format_map(against)
    if against["unchecked"]:
        return f"PARTLY CHECKED: the values of {against['rows']:,} rows keep to the fidelity, {worst}"
    return f"OK: {against['rows']:,} rows match the input as promised, {worst}"
