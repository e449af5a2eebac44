"""`gdpc-stream estimate`."""

from typing import Any

import click

from gdpc_stream.cli.options import (
    engine_options,
    fidelity_options,
    flag_of,
    reading_options,
    take_fidelity,
    take_reading,
)

_ROW = "{:<28} {:>15} {:>9} {:>9} {:>12}"


@click.command("estimate", short_help="Show what lossless and a ladder of bounds would give.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@fidelity_options
@engine_options
@reading_options
def command(inputs: tuple[str, ...], **options: Any) -> None:
    """Compress a sample of INPUT without loss and at a ladder of bounds, and print size, ratio and error.

    A bound of your own is added to the ladder. Nothing is written.
    """
    from gdpc_stream._api import open_input
    from gdpc_stream.cli.estimate_sample import InputSample

    reading, asked = take_reading(options), take_fidelity(options)
    given = open_input(inputs, reading=reading)
    if (tables := given.files) is None:
        raise click.UsageError("estimate reads files, and not an archive: decode it to Parquet first")
    click.echo("\n".join(given.notes), err=True)
    sample = InputSample(given, tables, options)
    click.echo(_ROW.format("fidelity", "bytes", "of input", "ratio", "worst error"))
    click.echo(_ROW.format("the input", f"{tables.size:,}", "100.0%", "", "").rstrip())
    for row in sample.ladder(asked):
        flags = [
            f"{flag_of(kind)} {'by name' if isinstance(n, dict) else f'{n:g}'}" for kind, n in row.fidelity.items()
        ]
        figures = f"{row.bytes:,}", f"{row.bytes / tables.size:.1%}", f"{row.ratio:,.2f}", f"{row.worst_error:.3g}"
        click.echo(_ROW.format(*flags or ["lossless"], *figures))
    basis = "all the input" if sample.share == 1 else f"a sample of {sample.share:.1%} of the input"
    click.echo(f"From {basis}. The ratio is to the values' size in memory.")
