"""Which of a record's fields are its time, its key and its values, and what its series are called."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from itertools import filterfalse, islice

from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.sources.live.records.headers import TIME_NAMES
from gdpc_stream.sources.live.transports.source import log
from gdpc_stream.sources.names import listed, split
from gdpc_stream.sources.parse import NANOS, Cells, Reading, Roles, SeriesNames, find_roles, is_time_name
from gdpc_stream.sources.parse.vocabulary import date_part

MAX_ARRAY = 64  # elements that still become series: past that, an array is a spectrum or a picture
_MOST_REMEMBERED = 1 << 20  # field names in all the layouts kept
_DAY = 86_400 * NANOS["s"]


@dataclass(eq=False)
class Layout:
    """The roles of one list of fields on one topic."""

    roles: Roles  # shared between layouts, so only its time and its keys count
    values: list[str]
    lone: bool  # the key is the series' whole name
    long_arrays: list[str]
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the series, by key


class Layouts:
    """Finds roles from the first records that have some fields, and keeps them: a bad record cannot change them."""

    def __init__(self, format_name: str, reading: Reading) -> None:
        self._format_name = format_name
        self.reading = reading
        self._layouts: dict[tuple[str | None, tuple[str, ...]], Layout] = {}
        self._roles: dict[tuple[object, ...], Roles] = {}
        self._remembered = 0
        self._names = SeriesNames()
        self._collisions: dict[str, str] = {}
        self._topics: dict[str, str | None] = {}  # by series, the topic that writes it
        self._described: set[tuple[str, ...]] = set()

    def state(self) -> dict[str, str]:
        return self._collisions

    def restore(self, state: dict[str, str]) -> None:
        self._collisions = dict(state)
        self._names = SeriesNames(dict(state))

    def known(self, topic: str | None, fields: tuple[str, ...]) -> Layout | None:
        return self._layouts.get((topic, fields))

    def find(
        self,
        topic: str | None,
        fields: tuple[str, ...],
        worded: Collection[str],
        sample: Callable[[list[str]], Cells],
    ) -> Layout:
        """`worded` are the fields that hold some text, and `sample` gives the records with just some fields."""
        if self._remembered > _MOST_REMEMBERED:
            self._layouts.clear()
            self._remembered = 0
        # Plain numbers can only be values. Without them, thousands of devices need just one search for roles.
        flagged = split([*self.reading.time, *self.reading.key], fields)
        telling = [name for name in fields if name in worded or name in flagged or _may_be_time(name)]
        if any(name.lower() == "value" for name in fields):  # beside that, even a number can be a key
            telling = list(fields)
        plain = list(islice(filterfalse(set(telling).__contains__, fields), 2))  # enough to tell a lone value
        signature = (topic if {"t", "T"} & set(telling) else topic is None, *telling, len(plain))
        roles = self._roles.get(signature)
        settled = True
        if roles is None:
            cells = sample(sorted([*telling, *plain], key={name: at for at, name in enumerate(fields)}.__getitem__))
            roles = self._find_roles(cells, on_topic=topic is not None)
            settled = not roles.time.names or bool(roles.time.stamps(cells, self.reading).valid.any())
        layout = self._lay_out(roles, fields, topic)
        if settled:
            self._describe(layout)
            self._roles[signature] = roles
            self._layouts[topic, fields] = layout
            self._remembered += len(fields)
        return layout

    def _find_roles(self, cells: Cells, *, on_topic: bool) -> Roles:
        reading = self.reading
        now = time.time_ns()
        try:
            roles = find_roles(cells, reading, now)
        except (InputError, OptionError) as error:  # the rejects file has the place
            raise InputError(str(error).removeprefix(f"{cells.place(0)}, ")) from None
        if reading.time or cells.key:
            return roles
        # A device has no need of a time, since its messages come at once. Its dates may be those of anything.
        if on_topic and (roles.time.counter or (roles.time.names and not _tells_the_time(roles, cells, reading, now))):
            return find_roles(cells, replace(reading, time=("none",)))
        named = [name for name in cells.columns if name.lower() in TIME_NAMES]
        if named and not roles.time.names:  # its records are to be rejected, and not stamped as they arrive
            return find_roles(cells, replace(reading, time=named[:1]))
        return roles

    def _lay_out(self, roles: Roles, fields: tuple[str, ...], topic: str | None) -> Layout:
        taken = {*roles.time.names, *roles.keys}
        past = f".{MAX_ARRAY}"
        arrays = [name.removesuffix(past) for name in fields if name.endswith(past)] if topic is not None else []
        prefixes = tuple(f"{name}." for name in arrays)
        values = [name for name in fields if name not in taken and not name.startswith(prefixes)]
        if not values and not arrays:
            raise InputError("it has no value")
        layout = Layout(roles, values, roles.lone, arrays)
        if topic is not None and not roles.keys:
            self._check_topic(topic, values)
        return layout

    def _check_topic(self, topic: str, names: list[str]) -> None:
        shared = [name for name in names if self._topics.setdefault(name, topic) not in (topic, None)]
        if shared:
            first = self._topics[shared[0]]
            self._topics.update(dict.fromkeys(shared))
            log.warning("%s and %s both write %s: --key topic keeps them apart", first, topic, listed(shared))

    def _describe(self, layout: Layout) -> None:
        """Log what was understood, once for each kind of record."""
        roles = layout.roles
        kind = (*roles.time.names, "", *roles.keys)
        if kind not in self._described:
            self._described.add(kind)
            when = f"time from {listed(roles.time.names)}" if roles.time.names else "no time field"
            keys = f"series named by {listed(roles.keys)}, " if roles.keys else ""
            log.info("reading %s: %s, %svalues from %s", self._format_name, when, keys, listed(layout.values))

    def series(self, layout: Layout, key: str) -> tuple[str, ...]:
        names = layout.names.get(key)
        if names is None:
            names = (key,) if layout.lone else tuple(self._name(key, name) for name in layout.values)
            layout.names[key] = names
            self._remembered += len(names)
        return names

    def _name(self, key: str, field_name: str) -> str:
        if not key:
            return field_name
        name = self._names.name(key, field_name)
        if name != (plain := f"{key}.{field_name}"):
            self._collisions |= {plain: self._names.owners[plain], name: field_name}
        return name


def _may_be_time(name: str) -> bool:
    """Whether a field of numbers can be the time or a part of it. The last two names are given to a blank one."""
    special = name.lower() in ("t", "hhmm", "hour_minute", "column 1", "0")
    return special or is_time_name(name) or date_part(name) is not None


def _tells_the_time(roles: Roles, cells: Cells, reading: Reading, now: int) -> bool:
    """By a plain name, or by being near the present."""
    if list(roles.time.parts) == ["clock"]:
        return False
    if any(name.lower() in (*TIME_NAMES, "t") or name in cells.unnamed for name in roles.time.names):
        return True
    return any(map(is_time_name, roles.time.names)) or abs(int(roles.time.stamps(cells, reading).nanos[0]) - now) < _DAY
