"""Series names: which are allowed, how they are stored, and how they are matched."""

import datetime
import difflib
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gdpc_stream.errors import InputError, OptionError

MAX_NAME = 1024  # characters
OTHERS = "*"  # in a mapping of bounds, all the series it does not name


def plain_name(name: Any) -> Hashable:
    """The name as it will come back from the archive."""
    if isinstance(name, np.datetime64):
        name = pd.Timestamp(name)
    elif isinstance(name, np.generic):
        name = name.item()
    if isinstance(name, tuple):
        return tuple(map(plain_name, name))
    if isinstance(name, str) and len(name) > MAX_NAME:
        raise InputError(f"the series name {name[:40]!r}... has {len(name)} characters, and the limit is {MAX_NAME}")
    if name is None or name is pd.NaT or name is pd.NA or (isinstance(name, float) and np.isnan(name)):
        return None
    if isinstance(name, str | int | datetime.date) or (isinstance(name, float) and np.isfinite(name)):
        return name
    raise InputError(f"{name!r} cannot name a series: use text, a number, a date, or a tuple of these")


def name_to_json(name: Hashable) -> Any:
    if isinstance(name, tuple):
        return list(map(name_to_json, name))
    if isinstance(name, datetime.date):
        return {"time" if isinstance(name, datetime.datetime) else "date": name.isoformat()}
    return name


def name_from_json(stored: Any) -> Any:
    if isinstance(stored, list):
        return tuple(map(name_from_json, stored))
    if isinstance(stored, dict):
        return pd.Timestamp(stored["time"]) if "time" in stored else datetime.date.fromisoformat(stored["date"])
    return stored


def name_as_text(name: Hashable) -> str:
    return "/".join(map(name_as_text, name)) if isinstance(name, tuple) else str(name)


def occurrences(names: Iterable[Hashable]) -> list[tuple[Hashable, int]]:
    """Each name with how often it came before, which tells duplicates apart."""
    seen: Counter[Hashable] = Counter()
    keys = []
    for name in names:
        keys.append((name, seen[name]))
        seen[name] += 1
    return keys


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with repeats numbered.

    >>> distinct(["a", "b", "a"])
    ['a', 'b', 'a.2']
    """
    taken = set(names)
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}.{seen[name]}" in taken:
            seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name}.{seen[name]}")
    return numbered


def unknown_series(name: object, names: Sequence[Hashable], where: str) -> OptionError:
    by_lower = {name_as_text(known).lower(): known for known in names}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=3)
    if close:
        hint = f"Did you mean {' or '.join(repr(by_lower[match]) for match in close)}?"
    else:
        hint = f"The series are {', '.join(map(repr, names[:8]))}{', ...' if len(names) > 8 else ''}"
    return OptionError(f"there is no series {name!r} in {where}. {hint}")
