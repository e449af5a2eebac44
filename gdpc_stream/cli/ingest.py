"""`gdpc-stream ingest`."""

import logging
from typing import Any

import click

from gdpc_stream.cli.options import engine_options, fidelity_options, names_option


@click.command("ingest", short_help="Keep an archive current from a live feed.")
@click.argument("source")
@click.argument("archive")
@fidelity_options
@click.option("--every", metavar="DURATION", help="Put readings on a grid of this step, such as 1s.")
@click.option("--lateness", metavar="DURATION", help="Take readings that are at most this far behind their series.")
@click.option("--keep", metavar="DURATION", help="Drop the windows that are older than this, such as 90d.")
@click.option("--flush-every", metavar="DURATION", help="How often rows become durable and readable.  [default: 1s]")
@click.option("--log-every", metavar="DURATION", help="How often progress is logged.  [default: 10s]")
@click.option("--rejects", metavar="FILE", help="Where rejected records go.  [default: ARCHIVE.rejects.jsonl]")
@click.option("--follow/--no-follow", default=True, help="Wait for a file to grow, or stop at its end.")
@click.option(
    "--format", type=click.Choice(["csv", "jsonl", "influx"]), help="What the records are, if not as they look."
)
@click.option("--header", metavar="A,B", help="The columns of CSV rows that come without a header.")
@names_option("--time", "The field or fields that hold the time; 'none' stamps records as they arrive.")
@click.option("--time-unit", type=click.Choice(["s", "ms", "us", "ns"]), help="The time counts these since 1970.")
@click.option("--time-format", metavar="FORMAT", help="A strptime format, for an unusual spelling of time.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read a date such as 01/02/03.")
@click.option("--timezone", metavar="ZONE", help="The zone of naive stamps, such as Europe/Oslo or UTC.")
@names_option("--key", "The fields that name the series; 'topic' is the MQTT topic.")
@names_option("--exclude", "Fields to leave out.")
@names_option("--text", "Fields that are states, even if they hold digits.")
@click.option("--missing", metavar="VALUE", multiple=True, help="A number or word that means no value. Repeatable.")
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, where 1,234 could be either.")
@click.option("--delimiter", metavar="CHAR", help="What parts the fields of CSV: a character, 'tab' or 'space'.")
@click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1252.  [default: utf-8]")
@click.option("--client-id", metavar="ID", help="The name of the MQTT session.  [default: one kept in the archive]")
@click.option("--tls-ca", metavar="FILE", help="Check the broker against this authority, not the system's.")
@click.option("--tls-cert", metavar="FILE", help="A client certificate for the broker.")
@click.option("--tls-key", metavar="FILE", help="Its private key.")
@engine_options
@click.option("--quiet", "-q", is_flag=True, help="Log warnings only.")
def command(source: str, archive: str, quiet: bool, **options: Any) -> None:
    """Keep ARCHIVE current from SOURCE while others read it.

    SOURCE is - for standard input, a file to follow, or mqtt://[user@]host[:port]/topic (mqtts:// for TLS; the
    password is best given in GDPC_STREAM_MQTT_PASSWORD). Records are CSV, JSON Lines or InfluxDB line protocol.
    Stop it with Ctrl-C or SIGTERM, and run it again to resume.
    """
    from gdpc_stream.sources.live import ingest
    from gdpc_stream.sources.live.transports.source import log

    handler, level = logging.StreamHandler(), log.level
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        ingest(source, archive, **{name: value for name, value in options.items() if value is not None})
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
