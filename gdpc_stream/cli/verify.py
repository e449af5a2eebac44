"""`gdpc-stream verify`."""

import json
from typing import Any

import click

from gdpc_stream.cli.options import reading_options, take_reading
from gdpc_stream.cli.terminal import read_inputs


@click.command("verify")
@click.argument("archive")
@click.argument("more_inputs", nargs=-1, metavar="")
@click.option("--against", multiple=True, metavar="INPUT...", help="Also hold every value against these files.")
@click.option("--json", "as_json", is_flag=True, help="Print the findings as one JSON object.")
@click.option("--threads", type=int, metavar="N", help="Threads to use.")
@reading_options
def command(
    archive: str,
    more_inputs: tuple[str, ...],
    against: tuple[str, ...],
    as_json: bool,
    threads: int | None,
    **flags: Any,
) -> None:
    """Decode all of ARCHIVE and list what is damaged. Exits with 1 if anything is wrong.

    With --against, also check the promised fidelity against the input, read with the flags it was compressed with.
    """
    reading = take_reading(flags)
    if not against and (more_inputs or reading):
        raise click.UsageError("input files, and the flags for reading them, need --against")
    from gdpc_stream.archive.check.describe import findings, findings_in_words
    from gdpc_stream.archive.read.reader import Archive

    opened, tables = Archive(archive, threads=threads), None
    if against:
        tables = read_inputs(against + more_inputs, reading, quiet=as_json)
    found = findings(opened, tables)
    click.echo(json.dumps(found, indent=2) if as_json else findings_in_words(found))
    if not found["ok"]:
        raise SystemExit(1)
