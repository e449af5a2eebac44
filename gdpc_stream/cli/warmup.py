"""`gdpc-stream warmup`."""

import click


@click.command()
def command() -> None:
    """Compile everything now, so that no later run waits for it.

    For images and services. The code suits this kind of processor, and is kept beside the package, else in the user's
    cache folder, or in NUMBA_CACHE_DIR if that is set.
    """
    from gdpc_stream._cache.dispatcher import failures
    from gdpc_stream._warmup import compile_everything

    count = compile_everything()
    if failures:
        raise click.ClickException(f"{failures[0]}. Later runs work, but compile again. Is NUMBA_CACHE_DIR writable?")
    click.echo(f"{count} kernels are ready.")
