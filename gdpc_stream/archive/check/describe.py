"""What `info` says of an archive, as JSON and in words."""

from collections import Counter
from collections.abc import Iterable
from itertools import chain, islice
from typing import Any

from gdpc_stream.archive.input.intake import promise_of
from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.schema.names import name_as_text, name_to_json
from gdpc_stream.archive.write.summary import raw_bytes, totals_of
from gdpc_stream.codec.settings import Settings

ITEMS_SHOWN = 8  # of names, units or attributes
ITEM_WIDTH = 80  # characters


def describe(archive: Archive) -> dict[str, Any]:
    """Facts that JSON can hold. No values are read, but the files are listed to count them."""
    snapshot = archive._source.snapshot
    manifest = snapshot.manifest
    table = manifest.table
    usage = snapshot.storage.usage()
    totals = totals_of(manifest, chain.from_iterable(snapshot.log.values()))
    raw = raw_bytes(manifest, snapshot.rows, totals.readings)
    settings = Settings(**manifest.tuning)
    windows = snapshot.windows
    return {
        "format": manifest.format,
        "rows": snapshot.rows,
        "series": len(table),
        "readings": totals.readings,
        "columns": list(map(name_to_json, table.names)),
        "dtypes": list(map(str, manifest.dtypes)),
        "units": {name_as_text(name): unit for name, unit in table.units.items()},
        "attrs": manifest.attributes,
        "start": iso_text(snapshot.time_range(windows[0])[0]) if windows else None,
        "end": iso_text(snapshot.time_range(windows[-1])[1]) if windows else None,
        "time_zone": manifest.clock and manifest.clock.zone,
        "fidelity": {"kind": manifest.kind, "level": manifest.level if table.levels is None else table.levels.tolist()},
        "worst_error": totals.worst_error,
        "sources": [promise._asdict() for promise in table.inherited],
        "worst_error_with_sources": totals.worst_error + sum(promise.worst_error for promise in table.inherited),
        "window": manifest.window,
        "windows": len(windows),
        "refreshes": totals.refreshes,
        "components": settings.components,
        "k_max": settings.k_max,
        "effort": settings.effort,
        "robust": settings.robust,
        "raw_bytes": raw,
        "bytes": usage.bytes,
        "ratio": raw / usage.bytes,
        "files": usage.files,
        "disk_bytes": usage.disk_bytes,
    }


def describe_in_words(archive: Archive) -> str:
    facts = describe(archive)
    manifest = archive._source.snapshot.manifest
    names = _listed(map(repr, manifest.table.names))
    readings = facts["readings"]
    on_disk = "" if facts["disk_bytes"] is None else f", {facts['disk_bytes']:,} bytes on disk"
    lines = {
        "rows": f"{facts['rows']:,}",
        "series": f"{facts['series']:,}" + (names and f" ({names})"),
        "readings": f"{readings:,}",
        "dtypes": ", ".join(f"{count:,} {name}" for name, count in Counter(facts["dtypes"]).items()) or "none",
        "units": _listed(f"{name!r} in {unit!r}" for name, unit in manifest.table.units.items()),
        "attrs": _listed(f"{key!r}: {value!r}" for key, value in facts["attrs"].items()),
        "time": f"{facts['start']} to {facts['end']} ({facts['time_zone'] or 'no zone'})" if facts["start"] else "none",
        "fidelity": str(promise_of(manifest)),
        "worst error": f"{facts['worst_error']:.6g}",
        "made from": "",
        "windows": "{windows:,} of {window:,} rows, {refreshes:,} refreshed".format_map(facts),
        "search": "effort {effort}, components {components}, k_max {k_max}".format_map(facts)
        + (", robust" if facts["robust"] else ""),
        "size": "{bytes:,} bytes in {files:,} files".format_map(facts) + on_disk,
        "ratio": f"{facts['ratio']:.2f} ({8 * facts['bytes'] / readings:.3g} bits per reading)" if readings else "none",
        "format": str(facts["format"]),
    }
    if inherited := manifest.table.inherited:
        sources = (f"an archive with {promise} (worst error {promise.worst_error:.6g})" for promise in inherited[::-1])
        lines["fidelity"] += ", from its input, which was lossy itself"
        lines["worst error"] += f" from its input, at most {facts['worst_error_with_sources']:.6g} from the readings"
        lines["made from"] = ", made from ".join(sources)
    return "\n".join(f"{name:<12} {text}" for name, text in lines.items() if text)


def _listed(items: Iterable[str]) -> str:
    shown = [item if len(item) <= ITEM_WIDTH else f"{item[:ITEM_WIDTH]}..." for item in islice(items, ITEMS_SHOWN + 1)]
    return ", ".join(shown[:ITEMS_SHOWN] + ["..."] * (len(shown) > ITEMS_SHOWN))


def iso_text(stamp: Any) -> str | None:
    return None if stamp is None else str(stamp.isoformat())
