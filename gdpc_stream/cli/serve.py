"""`gdpc-stream serve`."""

import webbrowser
from urllib.parse import quote

import click


@click.command("serve", short_help="Look at an archive in a browser.")
@click.argument("archive")
@click.option("--port", type=click.IntRange(0, 65535), metavar="N", help="By default the first free one from 8750.")
@click.option("--host", default="127.0.0.1", metavar="ADDRESS", help="Where to listen. Beyond loopback, give a token.")
@click.option("--token", envvar="GDPC_STREAM_TOKEN", show_envvar=True, help="A secret that every request must bring.")
@click.option("--open", "open_page", is_flag=True, help="Open the page in the default browser.")
def command(archive: str, port: int | None, host: str, token: str | None, open_page: bool) -> None:
    """Serve a page on which to search, zoom and follow ARCHIVE, and /info and /read for scripts. It only reads."""
    from gdpc_stream.serve.server import Server

    server = Server(archive, host=host, port=port, token=token)
    # The token is not printed: a service's output ends up in logs.
    click.echo(f"Serving {archive} at {server.url}{'?token=YOUR_TOKEN' if token else ''} (Ctrl-C stops it)")
    if open_page:
        webbrowser.open(server.url + (f"?token={quote(token, safe='')}" if token else ""))
    server.run()
