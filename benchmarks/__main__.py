"""Run suites, print their tables and save their raw results."""

import tempfile
import time
from pathlib import Path

import click
import pandas as pd

from benchmarks.harness import results
from benchmarks.harness.context import Context
from benchmarks.harness.ours import warm_up
from benchmarks.publish import publish
from benchmarks.suites import SUITES
from gdpc_stream.errors import GdpcStreamError

_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command(epilog="\b\n" + "\n".join(f"{name:10}{suite.summary}" for name, suite in SUITES.items()))
@click.argument("names", metavar="[SUITE]...", nargs=-1, type=click.Choice(list(SUITES)))
@click.option("--data", type=_FOLDER, multiple=True, help="A folder of Parquet files. Without any, data is simulated.")
@click.option("--reference", type=_FOLDER, help="The folder with R's timings.json, for the fit suite.")
@click.option("--results", "saved", type=_FOLDER, help="Where raw results go.  [default: benchmarks/results]")
@click.option("--quick", is_flag=True, help="Tiny inputs, to try the harness. Saves nothing without --results.")
@click.option("--docs", is_flag=True, help="Then rewrite the tables and the chart in the docs.")
def main(
    names: tuple[str, ...], data: tuple[Path, ...], reference: Path | None, saved: Path | None, quick: bool, docs: bool
) -> None:
    """Measure gdpc-stream: the suites named, or all of them."""
    for folder in data:
        if not any(folder.glob("*.parquet")):
            raise click.UsageError(f"there are no .parquet files in {folder}")
    if reference and not (reference / "timings.json").is_file():
        raise click.UsageError(f"there is no timings.json in {reference}")
    if quick and docs:
        raise click.UsageError("the figures of --quick mean nothing, so they cannot go into --docs")
    try:
        warm_up()
        for name in names or SUITES:
            with tempfile.TemporaryDirectory() as scratch:
                context = Context(scratch=Path(scratch), folders=data, reference=reference, quick=quick)
                start = time.perf_counter()
                rows = list(SUITES[name].measure(context))
                seconds = time.perf_counter() - start
            if saved or not quick:
                results.save(saved or results.FOLDER, name, rows)
            click.echo(f"## {name}: {SUITES[name].summary} ({seconds:.0f} s)\n")
            for title, text in SUITES[name].tables(pd.DataFrame(rows)).items():
                click.echo(f"{text}\n" if title == name else f"{title}\n\n{text}\n")
        if docs:
            publish(saved or results.FOLDER)
    except GdpcStreamError as error:
        raise click.ClickException(str(error)) from error


if __name__ == "__main__":
    main(prog_name="python -m benchmarks")
