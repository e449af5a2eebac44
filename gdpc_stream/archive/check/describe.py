"""What `info` and `verify` say of an archive, as JSON and in words."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from gdpc_stream.archive.check.compare import compare
from gdpc_stream.archive.input.inputs import source_of
from gdpc_stream.archive.input.intake import describe_fidelity
from gdpc_stream.archive.metadata.manifest import FORMAT
from gdpc_stream.archive.read.reader import Archive
from gdpc_stream.archive.schema.names import name_to_json
from gdpc_stream.archive.write.ledger import raw_bytes
from gdpc_stream.codec.settings import Settings

NAMES_SHOWN = 8


def describe(archive: Archive) -> dict[str, Any]:
    """Facts that JSON can hold. No values are read, but the files are listed to count them."""
    snapshot = archive._snapshot
    manifest, usage = snapshot.manifest, snapshot.storage.usage()
    totals, clock, settings = manifest.totals.plus(manifest.tail_totals), manifest.clock, Settings(**manifest.tuning)
    first = last = None
    if manifest.rows:
        first, last = snapshot.time_range(0)[0], snapshot.time_range(manifest.windows - 1)[1]
    levels = manifest.table.levels
    return {
        "format": FORMAT,
        "rows": manifest.rows,
        "series": len(manifest.table),
        "columns": list(map(name_to_json, manifest.table.names)),
        "dtypes": list(map(str, manifest.dtypes)),
        "start": _iso(first),
        "end": _iso(last),
        "time_zone": clock and clock.zone,
        "fidelity": {"kind": manifest.kind, "level": manifest.level if levels is None else levels.tolist()},
        "worst_error": totals.worst_error,
        "window": manifest.window,
        "windows": manifest.windows,
        "refreshes": totals.refreshes,
        "components": settings.components,
        "k_max": settings.k_max,
        "effort": settings.effort,
        "robust": settings.robust,
        "raw_bytes": raw_bytes(manifest),
        "bytes": usage.bytes,
        "ratio": raw_bytes(manifest) / usage.bytes,
        "files": usage.files,
        "disk_bytes": usage.disk_bytes,
    }


def describe_in_words(archive: Archive) -> str:
    facts = describe(archive)
    names = ", ".join(map(repr, archive.columns[:NAMES_SHOWN])) + (", ..." if facts["series"] > NAMES_SHOWN else "")
    values = facts["rows"] * facts["series"]
    on_disk = "" if facts["disk_bytes"] is None else f", {facts['disk_bytes']:,} bytes on disk"
    lines = {
        "rows": f"{facts['rows']:,}",
        "series": f"{facts['series']:,}" + (names and f" ({names})"),
        "dtypes": ", ".join(f"{count:,} {name}" for name, count in Counter(facts["dtypes"]).items()) or "none",
        "time": f"{facts['start']} to {facts['end']} ({facts['time_zone'] or 'no zone'})" if facts["start"] else "none",
        "fidelity": describe_fidelity(archive._snapshot.manifest),
        "worst error": f"{facts['worst_error']:.6g}",
        "windows": "{windows:,} of {window:,} rows, {refreshes:,} refreshed".format_map(facts),
        "search": "effort {effort}, components {components}, k_max {k_max}".format_map(facts)
        + (", robust" if facts["robust"] else ""),
        "size": "{bytes:,} bytes in {files:,} files".format_map(facts) + on_disk,
        "ratio": f"{facts['ratio']:.2f} ({8 * facts['bytes'] / values:.3g} bits per value)" if values else "none",
        "format": str(facts["format"]),
    }
    return "\n".join(f"{name:<12} {text}" for name, text in lines.items())


def findings(archive: Archive, against: Iterable[Any] | None) -> dict[str, Any]:
    """What `verify` finds, as JSON can hold it. `against` is the input, as DataFrames."""
    damage = [
        asdict(found) | {"start_time": _iso(found.start_time), "end_time": _iso(found.end_time)}
        for found in archive.verify()
    ]
    comparison = None if against is None else compare(archive, source_of(against))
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
        lines += against["examples"]
        if against["faults"]:
            lines.append("DIFFERENT: the input and the archive disagree in {faults:,} places".format_map(against))
        else:
            lines.append(
                "OK: {rows:,} rows match the input as promised, the worst error being {worst_error:.6g}".format_map(
                    against
                )
            )
    return "\n".join(lines)


def _iso(stamp: Any) -> str | None:
    return None if stamp is None else str(stamp.isoformat())
