"""The speed of the GDPC fit, which `benchmarks.fit_speed` measures and sets as Markdown."""

import io
from collections.abc import Iterator
from contextlib import redirect_stdout

from benchmarks import fit_speed
from benchmarks.harness.context import Context, Row, Suite


def _fit(context: Context) -> Iterator[Row]:
    with redirect_stdout(io.StringIO()) as printed:
        fit_speed.main(context.reference)
    return ({"line": line} for line in printed.getvalue().strip().splitlines())


FIT = Suite("the GDPC fit beside R, and as it grows", _fit, lambda rows: {"fit": "\n".join(rows.line)})
