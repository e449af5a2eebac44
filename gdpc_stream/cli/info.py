"""`gdpc-stream info`."""

import json

import click


@click.command("info")
@click.argument("archive")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with every series' name and dtype.")
def command(archive: str, as_json: bool) -> None:
    """Show what ARCHIVE holds, what it promises and how large it is."""
    from gdpc_stream.archive.check.describe import describe, describe_in_words
    from gdpc_stream.archive.query.archive import Archive

    opened = Archive(archive)
    click.echo(json.dumps(describe(opened), indent=2) if as_json else describe_in_words(opened))
