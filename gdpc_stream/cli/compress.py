"""`gdpc-stream compress`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import click

from gdpc_stream.cli.options import engine_options, fidelity_options, reading_options, take_fidelity, take_reading
from gdpc_stream.cli.terminal import progress_bar, say_notes

if TYPE_CHECKING:
    from gdpc_stream.sources.files import Tables


@click.command("compress", short_help="Store files as an archive.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.argument("archive")
@fidelity_options
@click.option("--overwrite", is_flag=True, help="Replace the archive if there is one.")
@engine_options
@click.option("--scheduler", metavar="ADDRESS", help="Have the Dask cluster at this address do the work.")
@reading_options
@click.option("--quiet", "-q", is_flag=True, help="Print errors only.")
def command(inputs: tuple[str, ...], archive: str, scheduler: str | None, quiet: bool, **options: Any) -> None:
    """Store the INPUT files, in order, as ARCHIVE. With no bound, every bit is kept.

    An INPUT is CSV, TSV, JSON Lines or line protocol (plain, .gz or .zst), Parquet, xlsx, .npy, Zarr or NetCDF;
    a folder of these; or - for standard input. Most files need no flags, and an ambiguous one names its flag.
    """
    reading, fidelity = take_reading(options), take_fidelity(options)

    def watch(tables: "Tables") -> AbstractContextManager[Callable[[int], None]]:
        if not quiet:
            say_notes(tables)
        return progress_bar("Compressing", None if quiet else tables.rows)

    if scheduler is not None:
        from gdpc_stream.cluster import backfill_files

        summary = backfill_files(inputs, archive, scheduler=scheduler, watch=watch, **fidelity, **options, **reading)
    else:
        from gdpc_stream._api import compress
        from gdpc_stream.sources.files import read_files

        tables = read_files(inputs, **reading)
        with watch(tables) as progress:
            summary = compress(
                target=archive, progress=progress, **tables.arguments(), **tables.fidelity(fidelity), **options
            )
    if not quiet:
        click.echo(
            f"{archive}: {summary.rows:,} rows, {summary.series:,} series, {summary.bytes:,} bytes, "
            f"ratio {summary.ratio:,.2f}, worst error {summary.worst_error:.6g}"
        )
