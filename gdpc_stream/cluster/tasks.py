"""Running tasks on a cluster, with its failures as our errors."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

from gdpc_stream.errors import ArchiveError


@dataclass(frozen=True)
class Recipe:
    """A value that is made inside the task that uses it, from the results of the Dask values that it `needs`.

    All else is bound into the function. Dask would make it a dependency, and run the tasks where that happens to lie.
    """

    make: Callable[..., Any]
    needs: tuple[Any, ...] = ()

    @classmethod
    def of(cls, value: object) -> "Recipe":
        return cls(partial(_same, value))

    def then(self, function: Callable[[Any], object]) -> "Recipe":
        return Recipe(partial(_chain, self.make, function), self.needs)


def _same(value: object) -> object:
    return value


def _chain(first: Callable[..., object], second: Callable[[Any], object], *needed: object) -> object:
    return second(first(*needed))


def as_finished(client: Any, name: str, recipes: Iterable[Recipe]) -> Generator[Any, None, None]:
    """Run each recipe as a task, and give the results as they come. Closing the iterator drops the rest."""
    from dask import delayed
    from distributed import KilledWorker, as_completed

    futures = client.compute(
        [
            delayed(recipe.make, pure=False)(*recipe.needs, dask_key_name=f"gdpc_{name}-{uuid4().hex}")
            for recipe in recipes
        ]
    )
    try:
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
    except KilledWorker as error:
        raise ArchiveError(
            f"one task was running on {error.allowed_failures + 1} workers when they died, so nothing was stored. "
            "If they ran out of memory, give them more or use a shorter window"
        ) from error
    except CancelledError as error:
        raise ArchiveError(f"the cluster was lost or cancelled the work, so nothing was stored: {error}") from error
    finally:
        for future in futures:
            future.release()
