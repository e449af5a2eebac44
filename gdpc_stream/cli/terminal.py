"""What commands tell people as they work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from gdpc_stream.sources.files import Tables


@contextmanager
def progress_bar(label: str, rows: int | None) -> Iterator[Callable[[int], None]]:
    """A function to call with the rows done so far. It draws only on a terminal, and only if the total is known."""
    hidden = not rows or not sys.stderr.isatty()
    with click.progressbar(length=rows or 1, label=label, hidden=hidden, file=sys.stderr) as bar:
        yield lambda done: bar.update(done - bar.pos)


def read_inputs(inputs: tuple[str, ...], reading: dict[str, Any]) -> "Tables":
    """Read the files, and say what was understood."""
    from gdpc_stream.sources.files import read_files

    tables = read_files(inputs, **reading)
    click.echo("\n".join(tables.notes), err=True)
    return tables
