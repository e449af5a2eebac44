"""xarray's protocol for lazy arrays. It stands apart because it cannot be imported without xarray."""

from typing import Any

from xarray.backends import BackendArray
from xarray.core import indexing


class _Backend(BackendArray):
    def __init__(self, values: Any) -> None:
        self._values, self.shape, self.dtype = values, values.shape, values.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._values.__getitem__)


def lazily_indexed(values: Any) -> Any:
    """Wrap an array that takes outer indices, so that selections are only noted until the values are needed."""
    lazy: Any = indexing.LazilyIndexedArray(_Backend(values))
    return indexing.CopyOnWriteArray(lazy)
