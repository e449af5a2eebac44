"""`gdpc-stream update`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from gdpc_stream.cli.options import reading_options, take_reading
from gdpc_stream.errors import InputError

if TYPE_CHECKING:
    from gdpc_stream.archive.input.batch import Batch


@click.command("update", short_help="Correct or insert readings at past times.")
@click.argument("archive")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@reading_options
@click.option("--quiet", "-q", is_flag=True, help="Print errors only.")
def command(archive: str, inputs: tuple[str, ...], quiet: bool, **flags: Any) -> None:
    """Put the readings of the INPUT files into ARCHIVE, in one atomic step.

    A reading replaces the one that its series has at its stamp, and a stamp that no row has becomes a new row.
    Empty cells change nothing. An INPUT is any file that compress takes, or a rejects file of ingest.
    """
    from gdpc_stream.archive.read.snapshot import Snapshot
    from gdpc_stream.archive.schema.names import name_as_text
    from gdpc_stream.archive.write.update import check_updatable, one_batch
    from gdpc_stream.archive.write.writer import Writer
    from gdpc_stream.store import storage_at

    found = Snapshot.open(storage_at(archive))  # a Writer would create an archive that is not there
    check_updatable(found.manifest, found.storage.name, found.rows)
    names = [name_as_text(name) for name in found.manifest.table.names]
    batch = one_batch(_batches(inputs, take_reading(flags), names, quiet))
    with Writer(archive) as writer:
        rows, series = len(writer), len(writer.columns)
        if batch is not None:
            # A file has only text for the names of series, which may be numbers or tuples in the archive.
            known = {name_as_text(name): name for name in writer.columns} | {name: name for name in writer.columns}
            writer.update(replace(batch, names=tuple(known.get(name, name) for name in batch.names or ())))
    if not quiet:
        readings = 0 if batch is None else batch.panel.readings
        click.echo(
            f"{found.storage.name}: {readings:,} readings stored, with {len(writer) - rows:,} new rows "
            f"and {len(writer.columns) - series:,} new series"
        )


def _batches(inputs: tuple[str, ...], reading: dict[str, Any], names: list[str], quiet: bool) -> Iterator["Batch"]:
    from gdpc_stream._api import open_input
    from gdpc_stream.archive.input.inputs import source_of
    from gdpc_stream.sources.live.rejects import is_rejects_file, read_rejects

    rejects = [name for name in inputs if is_rejects_file(name)]
    if tables := [name for name in inputs if name not in rejects]:
        given = open_input(tables, reading=reading)
        # A column with one word throughout is taken for an attribute, but here it may well be a series' new state.
        fields = {*names, *(name.rpartition(".")[2] for name in names)}
        if states := [name for name in (given.files.constants if given.files else ()) if name in fields]:
            if "-" in tables:
                raise InputError(f"{states[0]!r} has one word throughout: to store it, give --text {states[0]}")
            given = open_input(tables, reading=reading | {"text": [*reading.get("text", ()), *states]})
        if given.notes and not quiet:
            click.echo("\n".join(given.notes), err=True)
        yield from given.source
    for name in rejects:
        yield from source_of(read_rejects(name))
