"""`gdpc-stream decode`."""

import os
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from gdpc_stream.cli.options import names_option
from gdpc_stream.cli.terminal import progress_bar

if TYPE_CHECKING:
    from gdpc_stream.archive.query.archive import Archive


@click.command("decode", short_help="Write a range of an archive as a table.")
@click.argument("archive")
@click.option("--start", metavar="TIME", help="The first time wanted; a row's position if there is no time.")
@click.option("--end", metavar="TIME", help="The first time, or position, not wanted.")
@names_option("--columns", "The series wanted, in this order.")
@click.option("--output", "-o", metavar="FILE", default="-", help="A .csv, .tsv, .jsonl, .parquet or .npy file.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "tsv", "jsonl", "json", "arrow", "parquet", "npy"]),
    help="The format, if the file's name does not tell it.",
)
@click.option("--long", is_flag=True, help="Write a row for each reading: time, series and value.")
@click.option("--every", metavar="STEP", help="Write a row for each interval, such as 5min, 1h, 1D or 1MS (months).")
@click.option(
    "--how",
    metavar="NAMES",
    multiple=True,
    help="With --every: min, max, mean (the default), sum, count, first or last; several with commas.",
)
@click.option("--follow", is_flag=True, help="Go on writing rows as they come, until --end or Ctrl-C.")
@click.option("--preview", is_flag=True, help="Decode from the components alone: quick, but within no bound.")
@click.option("--skip-damaged", is_flag=True, help="Leave out damaged windows, and name each on standard error.")
@click.option("--threads", type=int, metavar="N", help="Threads to use.")
def command(archive: str, output: str, follow: bool, skip_damaged: bool, threads: int | None, **options: Any) -> None:
    """Write ARCHIVE, or the rows with start <= time < end, as CSV on standard output or to a file."""
    from gdpc_stream.archive.query.archive import Archive

    opened = Archive(archive, threads=threads)
    options["on_damage"] = (lambda error: _say(f"Skipped: {error}")) if skip_damaged else None
    try:
        (_follow if follow else _export)(opened, sys.stdout.buffer if output == "-" else output, options)
    except BrokenPipeError:
        # The reader has had enough. Python flushes once more as it exits, which must not fail either.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _export(archive: "Archive", output: str | BinaryIO, options: dict[str, Any]) -> None:
    from gdpc_stream.export.decode import export
    from gdpc_stream.store import urls

    every_row = isinstance(output, str) and not any(options[name] for name in ("start", "end", "every", "long"))
    with progress_bar("Decoding", len(archive) if every_row else None) as progress:
        rows = export(archive, output, progress=progress, **options)
    if isinstance(output, str):
        _say(f"{urls.redacted(output)}: {rows:,} rows")


def _follow(archive: "Archive", output: str | BinaryIO, options: dict[str, Any]) -> None:
    from gdpc_stream.export.follow import follow

    with suppress(KeyboardInterrupt):  # the usual way to end it
        follow(archive, output, warn=_say, **options)


def _say(message: str) -> None:
    click.echo(message, err=True)
