"""`gdpc-stream warmup`."""

import click


def compile_everything() -> None:
    import gdpc_stream.sources.parse  # noqa: F401 (for its rehearsals)
    from gdpc_stream._warmup import prepare_to_write
    from gdpc_stream.models.robust import robust_gdpc
    from gdpc_stream.models.simulate import dfm1

    prepare_to_write()
    robust_gdpc(dfm1(40, 4), 1)  # it uses every kernel of the estimators


@click.command("warmup", short_help="Compile everything now, for images and services.")
def command() -> None:
    """Compile everything now, so that no later run waits for it.

    The code suits this kind of processor. It is kept in NUMBA_CACHE_DIR if that is set; else beside the package, or in
    the user's cache folder if that is not writable.
    """
    from gdpc_stream._cache.dispatcher import failures
    from gdpc_stream._jit import kernels

    compile_everything()
    if failures:
        raise click.ClickException(f"{failures[0]}. Later runs will work, but compile again.")
    click.echo(f"{sum(len(kernel.signatures) for kernel in kernels)} kernels are ready.")
