"""`gdpc-stream trim`."""

import click


@click.command("trim", short_help="Drop the oldest windows.")
@click.argument("archive")
@click.option("--before", required=True, metavar="TIME", help="A time; or a row's position, if ARCHIVE has no time.")
@click.option("--quiet", "-q", is_flag=True, help="Print errors only.")
def command(archive: str, before: str, quiet: bool) -> None:
    """Delete for good the full windows of ARCHIVE that lie wholly before TIME.

    The window that TIME falls in is kept whole, so some earlier rows may remain.
    """
    from gdpc_stream.archive.read.snapshot import Snapshot
    from gdpc_stream.archive.write.writer import Writer
    from gdpc_stream.store import storage_at

    found = Snapshot.open(storage_at(archive))  # a Writer would create an archive that is not there
    by_position = found.manifest.clock is None and before.isdecimal()
    with Writer(archive) as writer:
        dropped = writer.trim(int(before) if by_position else before)
    if not quiet:
        click.echo(f"{found.storage.name}: {dropped:,} rows dropped, {len(writer):,} kept")
