"""`gdpc-stream fit`."""

import os
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import click

import gdpc_stream
from gdpc_stream.cli.options import flag_of, names_option, reading_options, take_reading
from gdpc_stream.cli.terminal import read_inputs


class _Method(NamedTuple):
    """An estimator, and the flags that it takes: each under its own name, or as flag=argument."""

    function: str
    flags: str
    summary: str


_ODPC = "solver=method tol niter_max"
_METHODS = {
    "auto": _Method(
        "auto_gdpc",
        "k_max components=num_comp explained_variance=expl_var crit normalize tol niter_max",
        "GDPC, with lags and components chosen",
    ),
    "gdpc": _Method("gdpc", "lags=k crit tol niter_max", "one GDPC with given lags"),
    "robust": _Method("robust_gdpc", "lags=k tol niter_max", "the same, unbent by outliers"),
    "odpc": _Method("odpc", f"lags=ks {_ODPC}", "one-sided components"),
    "odpc-crit": _Method("crit_odpc", f"k_max=k_list components=max_num_comp {_ODPC}", "chosen by a criterion"),
    "odpc-cv": _Method(
        "cv_odpc", f"k_max=k_list components=max_num_comp horizon=h folds=window_size {_ODPC}", "chosen by forecasts"
    ),
    "pca-ts": _Method("pca_ts", "lags=lag_k clime=opt thresh fdr=beta prewhiten", "uncorrelated groups"),
    "brillinger": _Method("brillinger_dpc", "lags=q components=num_comp", "Brillinger's two-sided filters"),
    "opc": _Method("opc", "lags=k", "lags of the first principal component"),
}


def _lags(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    if text is None or text.isdecimal():
        return text and int(text)
    entries = [entry.strip().split(":") for entry in text.split(",")]
    if not all(len(entry) <= 2 and all(map(str.isdecimal, entry)) for entry in entries):
        raise click.BadParameter(f"{text!r} is neither a number of lags nor, for odpc, a list such as 2,1:3")
    return [(int(entry[0]), int(entry[-1])) for entry in entries]


def _file_option(*flags: str, purpose: str, endings: tuple[str, ...]) -> Callable[[Any], Any]:
    """A file to write. Its name is checked at once, since the fit may take long."""

    def checked(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
        if name is not None and PurePath(name).suffix.lower() not in endings:
            raise click.BadParameter(f"{name} does not end in one of {', '.join(endings)}")
        return name

    return click.option(*flags, metavar="FILE", callback=checked, help=f"{purpose}: {', '.join(endings)}.")


@click.command(
    "fit",
    short_help="Fit components to a file, or to a range of an archive.",
    epilog="\b\nMethods:\n" + "\n".join(f"  {name:12}{method.summary}" for name, method in _METHODS.items()),
)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("--method", type=click.Choice(list(_METHODS)), metavar="NAME", help="By default auto, or gdpc with -k.")
@click.option("--lags", "-k", metavar="K", callback=_lags, help="Lags. For odpc, K or K1:K2 for each component: 2,1:3.")
@click.option("--k-max", type=click.IntRange(0), metavar="K", help="The most lags to try.")
@click.option("--components", type=click.IntRange(1), metavar="N", help="Components to fit; for odpc-*, the most.")
@click.option("--explained-variance", type=float, metavar="V", help="auto: add components until V is explained.")
@click.option("--crit", type=click.Choice(["LOO", "AIC", "BIC", "BNG"]), help="The criterion of auto and gdpc.")
@click.option("--normalize", type=click.IntRange(1, 3), metavar="N", help="auto: 2 and 3 standardise the series.")
@click.option("--tol", type=float, metavar="S", help="Stop when an iteration gains at most this share.")
@click.option("--niter-max", type=click.IntRange(1), metavar="N", help="The most iterations.")
@click.option("--solver", type=click.Choice(["ALS", "mix", "gradient"]), help="odpc: how the weights are found.")
@click.option("--horizon", type=click.IntRange(1), metavar="H", help="odpc-cv: periods ahead to forecast.")
@click.option("--folds", type=click.IntRange(1), metavar="N", help="odpc-cv: last periods to forecast.")
@click.option("--clime", is_flag=True, default=None, help="pca-ts: whiten by a sparse precision matrix.")
@click.option("--thresh", is_flag=True, default=None, help="pca-ts: set small autocovariances to zero.")
@click.option("--fdr", type=float, metavar="RATE", help="pca-ts: link components at this false discovery rate.")
@click.option("--prewhiten/--no-prewhiten", default=None, help="pca-ts: link by residuals, as is the default.")
@click.option("--start", metavar="TIME", help="The first time wanted from an archive; a position if it has no time.")
@click.option("--end", metavar="TIME", help="The first time, or position, not wanted.")
@names_option("--columns", "The series to fit.")
@click.option("--interpolate", is_flag=True, help="Fill missing values with straight lines, row by row.")
@_file_option("--output", "-o", purpose="Save the components", endings=(".csv", ".tsv", ".jsonl", ".parquet", ".npy"))
@_file_option("--plot", purpose="Draw the components and loadings", endings=(".png", ".svg", ".pdf"))
@reading_options
def command(
    inputs: tuple[str, ...], method: str | None, interpolate: bool, output: str | None, plot: str | None, **options: Any
) -> None:
    """Fit an estimator to INPUT, which is one archive or any files that `compress` reads, and print its table."""
    from gdpc_stream.cli.fit_input import without_gaps
    from gdpc_stream.export.decode import write_frame
    from gdpc_stream.export.output import opened
    from gdpc_stream.models.overview import components_of, picture_of

    method = method or ("auto" if options["lags"] is None else "gdpc")
    reading, wanted = take_reading(options), {name: options.pop(name) for name in ("start", "end", "columns")}
    arguments = _arguments(method, {flag: value for flag, value in options.items() if value is not None})
    _refuse_overwriting(inputs, output, plot)
    panel = without_gaps(_panel(inputs, reading, **wanted), interpolate=interpolate, chosen=bool(wanted["columns"]))
    fit = getattr(gdpc_stream, _METHODS[method].function)(panel, **arguments)
    click.echo(repr(fit))
    if not all(getattr(each, "conv", True) for each in (fit if isinstance(fit, Sequence) else [fit])):
        click.echo("The error was still falling at the last iteration: a higher --niter-max would lower it.", err=True)
    if output:
        write_frame(components_of(fit), output)
    if plot:
        picture = picture_of(fit)
        with opened(plot) as file:
            picture.savefig(file, format=PurePath(plot).suffix[1:].lower())


def _arguments(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, as the estimator's keywords."""
    names = {entry.partition("=")[0]: entry.rpartition("=")[2] for entry in _METHODS[method].flags.split()}
    if foreign := [flag for flag in given if flag not in names]:
        taken = ", ".join(map(flag_of, names))
        raise click.UsageError(f"{flag_of(foreign[0])} does not apply to --method {method}, which takes {taken}")
    if names.get("lags") in ("k", "ks") and "lags" not in given:
        raise click.UsageError(f"--method {method} needs --lags")
    if isinstance(given.get("lags"), list) and method != "odpc":
        raise click.UsageError(f"--method {method} takes one number for --lags")
    if given.keys() >= {"components", "explained_variance"}:
        raise click.UsageError("give --components or --explained-variance, not both")
    arguments = {names[flag]: value for flag, value in given.items()}
    if method == "auto":
        arguments["auto_comp"] = "components" not in given
    if "k_list" in arguments:
        if not given["k_max"]:
            raise click.UsageError(f"--method {method} needs a --k-max of at least 1")
        arguments["k_list"] = range(1, given["k_max"] + 1)
    if "clime" in given:
        arguments["opt"] = 2
    if "fdr" in given:
        arguments["permutation"] = "fdr"
    return arguments


def _refuse_overwriting(inputs: tuple[str, ...], *outputs: str | None) -> None:
    for output in filter(None, outputs):
        if os.path.realpath(output) in map(os.path.realpath, inputs):
            raise click.UsageError(f"{output} is the input: save to another file")


def _panel(inputs: tuple[str, ...], reading: dict[str, Any], **wanted: Any) -> Any:
    from gdpc_stream.archive.query.archive import Archive
    from gdpc_stream.cli.fit_input import is_archive, joined
    from gdpc_stream.export.decode import read_range

    if len(inputs) == 1 and is_archive(inputs[0]):
        if reading:
            raise click.UsageError(f"{flag_of(next(iter(reading)))} is for files, and {inputs[0]} is an archive")
        return read_range(Archive(inputs[0]), **wanted)
    if wanted["start"] or wanted["end"]:
        raise click.UsageError("--start and --end choose a range of one archive: files are fitted whole")
    return joined(read_inputs(inputs, reading), wanted["columns"])
