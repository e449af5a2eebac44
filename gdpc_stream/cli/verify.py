"""`gdpc-stream verify`."""

import json
from typing import Any

import click

from gdpc_stream.cli.options import reading_options, take_reading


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
    from gdpc_stream._api import open_input
    from gdpc_stream.archive.check.findings import findings, findings_in_words
    from gdpc_stream.archive.query.archive import Archive

    opened = Archive(archive, threads=threads)
    given = open_input(against + more_inputs, reading=reading) if against else None
    if given and given.files and not as_json:
        click.echo("\n".join(given.files.notes), err=True)
    found = findings(opened, given.source if given else None)
    if given:
        found["against"]["left_out"] = given.omissions
    click.echo(json.dumps(found, indent=2) if as_json else findings_in_words(found))
    if not found["ok"]:
        raise SystemExit(1)
