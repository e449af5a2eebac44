"""`gdpc-stream compress`."""

from contextlib import ExitStack
from typing import Any

import click

from gdpc_stream.cli.options import engine_options, fidelity_options, reading_options, take_fidelity, take_reading
from gdpc_stream.cli.terminal import progress_bar


@click.command("compress", short_help="Store files as an archive.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.argument("archive")
@fidelity_options
@click.option("--overwrite", is_flag=True, help="Replace the archive if there is one.")
@engine_options
@click.option("--scheduler", metavar="ADDRESS", help="Have the Dask cluster at this address do the work.")
@reading_options
@click.option("--quiet", "-q", is_flag=True, help="Print errors only.")
def command(
    inputs: tuple[str, ...], archive: str, overwrite: bool, scheduler: str | None, quiet: bool, **flags: Any
) -> None:
    """Store the INPUT files, in order, as ARCHIVE. With no bound, every bit is kept.

    An INPUT is CSV, TSV, JSON Lines or line protocol (plain, .gz or .zst), Parquet, xlsx, .npy, Zarr or NetCDF;
    a folder of these; or - for standard input. Most files need no flags, and an ambiguous one names its flag.
    """
    from gdpc_stream._api import open_input, write
    from gdpc_stream.archive.schema.options import check_options

    reading = take_reading(flags)
    fidelity = take_fidelity(flags)
    options = check_options(**fidelity, **flags)
    with ExitStack() as stack:
        client = None
        if scheduler is not None:
            from gdpc_stream.cluster import connect

            client = stack.enter_context(connect(scheduler))
        given = open_input(inputs, reading=reading, client=client)
        said = given.notes
        if said and not quiet:
            click.echo("\n".join(said), err=True)
        rows = given.files.rows if given.files and not quiet else None
        progress = stack.enter_context(progress_bar("Compressing", rows))
        summary = write(given, archive, options, overwrite=overwrite, progress=progress, client=client)
    if not quiet:
        for note in summary.notes:
            if note not in said:
                click.echo(note, err=True)
        click.echo(
            f"{archive}: {summary.rows:,} rows, {summary.series:,} series, {summary.bytes:,} bytes, "
            f"ratio {summary.ratio:,.2f}, worst error {summary.worst_error:.6g}"
        )
