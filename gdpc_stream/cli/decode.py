"""`gdpc-stream decode`."""

import os
import sys
from typing import Any

import click

from gdpc_stream.cli.options import names_option
from gdpc_stream.cli.terminal import progress_bar


@click.command("decode", short_help="Write a range of an archive as a table.")
@click.argument("archive")
@click.option("--start", metavar="TIME", help="The first time wanted; a row's position if there is no time.")
@click.option("--end", metavar="TIME", help="The first time, or position, not wanted.")
@names_option("--columns", "The series wanted, in this order.")
@click.option("--output", "-o", metavar="FILE", default="-", help="A .csv, .tsv, .jsonl, .parquet or .npy file.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "tsv", "jsonl", "parquet", "npy"]),
    help="The format, if the file's name does not tell it.",
)
@click.option("--preview", is_flag=True, help="Decode from the components alone: quick, but within no bound.")
@click.option("--skip-damaged", is_flag=True, help="Leave out damaged windows, and name each on standard error.")
@click.option("--threads", type=int, metavar="N", help="Threads to use.")
def command(archive: str, output: str, skip_damaged: bool, threads: int | None, **options: Any) -> None:
    """Write ARCHIVE, or the rows with start <= time < end, as CSV on standard output or to a file."""
    from gdpc_stream.archive.read.reader import Archive
    from gdpc_stream.export.decode import export

    opened = Archive(archive, threads=threads)
    to_file, whole = output != "-", options["start"] is None and options["end"] is None
    on_damage = (lambda error: click.echo(f"Skipped: {error}", err=True)) if skip_damaged else None
    try:
        with progress_bar("Decoding", len(opened) if to_file and whole else None) as progress:
            rows = export(
                opened, output if to_file else sys.stdout.buffer, on_damage=on_damage, progress=progress, **options
            )
    except BrokenPipeError:
        # The reader has had enough. Python flushes once more as it exits, which must not fail either.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return
    if to_file:
        click.echo(f"{output}: {rows:,} rows", err=True)
