"""`gdpc-stream report`."""

from pathlib import Path
from typing import Any

import click

from gdpc_stream.cli.options import reading_options, take_reading
from gdpc_stream.cli.terminal import read_inputs


@click.command("report")
@click.argument("archive")
@click.argument("more_inputs", nargs=-1, metavar="")
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path), metavar="FILE.html", help="The page to write."
)
@click.option("--against", multiple=True, metavar="INPUT...", help="Also draw these files beside the decoded values.")
@reading_options
def command(archive: str, more_inputs: tuple[str, ...], output: Path, against: tuple[str, ...], **flags: Any) -> None:
    """Write one self-contained HTML page on ARCHIVE: its size, its components and its errors.

    The input of --against is read with the flags it was compressed with.
    """
    reading = take_reading(flags)
    if not against and (more_inputs or reading):
        raise click.UsageError("input files, and the flags for reading them, need --against")
    from gdpc_stream.report.page import write_report

    write_report(archive, output, against=read_inputs(against + more_inputs, reading) if against else None)
    click.echo(f"Wrote {output}")
