"""Flags that several commands share. Each is None when it is not given."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])

_OTHER_SERIES = "*"


def _bounds(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> float | dict[str, float] | None:
    levels: dict[str, float] = {}
    for text in texts:
        pending: list[str] = []
        for piece in text.split(","):
            name, equals, number = ",".join([*pending, piece]).rpartition("=")
            try:
                level = float(number)
            except ValueError:
                pending.append(piece)
                continue
            name, pending = name.strip() if equals else _OTHER_SERIES, []
            if name in levels:
                which = f"'{name}'" if equals else "all series (write 0.5 with a point)"
                raise click.BadParameter(f"two bounds are given for {which}")
            levels[name] = level
        if pending:
            raise click.BadParameter(f"{text!r} is neither a number nor NAME=NUMBER")
    if not levels:
        return None
    return levels[_OTHER_SERIES] if list(levels) == [_OTHER_SERIES] else levels


def _components(_: click.Context, __: click.Parameter, text: str | None) -> int | str | None:
    if text is None or text == "auto":
        return text
    if not text.isdecimal():
        raise click.BadParameter(f"{text!r} is neither 'auto' nor a count")
    return int(text)


def _listed(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> tuple[str, ...] | None:
    return texts or None


def flag_of(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def _together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _bound_option(flag: str, letter: str, promise: str) -> Callable[[Any], Any]:
    return click.option(flag, multiple=True, metavar=f"[NAME=]{letter}", callback=_bounds, help=promise)


def names_option(flag: str, purpose: str) -> Callable[[Any], Any]:
    """A flag that takes names parted by commas, and may be repeated. `names.select` resolves them."""
    return click.option(flag, multiple=True, metavar="A,B", callback=_listed, help=purpose)


fidelity_options = _together(
    _bound_option("--abs-error", "E", "Keep every value within E. Repeat with NAME=E for single series; 0 is exact."),
    _bound_option("--range-error", "S", "Keep every value within S times the range of its series."),
    _bound_option("--rel-error", "S", "Keep every value within S times its own magnitude."),
    click.option(
        "--explained-variance", type=float, metavar="V", help="Keep a share V of the variance in every window."
    ),
)

engine_options = _together(
    click.option("--window", type=int, metavar="ROWS", help="Rows coded together."),
    click.option("--components", metavar="N|auto", callback=_components, help="Components in each window."),
    click.option("--k-max", type=int, metavar="K", help="The most lags a component may have."),
    click.option("--effort", type=click.Choice(["fast", "default", "max"]), help="Trade encoding time for size."),
    click.option("--robust", is_flag=True, default=None, help="Keep spikes from bending the components."),
    click.option("--threads", type=int, metavar="N", help="Threads to use."),
)

_READING: dict[str, dict[str, Any]] = {
    "time": {"metavar": "A,B", "multiple": True, "help": "The column or columns that hold the time, or 'none'."},
    "time_unit": {
        "type": click.Choice(["s", "ms", "us", "ns", "excel"]),
        "help": "The time is a number: of these since 1970, or of a spreadsheet's days.",
    },
    "time_format": {"metavar": "FORMAT", "help": "A strptime format, for an unusual spelling of time."},
    "date_order": {"type": click.Choice(["dmy", "mdy", "ymd"]), "help": "How to read a date such as 01/02/03."},
    "timezone": {"metavar": "ZONE", "help": "The zone of the time stamps, such as Europe/Oslo or UTC."},
    "key": {"metavar": "A,B", "multiple": True, "help": "The columns that name the series, in long form."},
    "exclude": {"metavar": "A,B", "multiple": True, "help": "Columns to leave out."},
    "text": {"metavar": "A,B", "multiple": True, "help": "Columns to keep as text, whatever they hold."},
    "missing": {"metavar": "VALUE", "multiple": True, "help": "A number or word that means no value. Repeatable."},
    "decimal": {"type": click.Choice(["point", "comma"]), "help": "The decimal mark, where 1,234 could be either."},
    "delimiter": {"metavar": "CHAR", "help": "What parts the fields: a character, 'tab' or 'space'."},
    "encoding": {"metavar": "NAME", "help": "The text encoding, such as cp1251."},
    "skip_rows": {"type": click.IntRange(0), "metavar": "N", "help": "Lines to skip at the top of each file."},
    "header_rows": {"type": click.IntRange(0), "metavar": "N", "help": "Rows that hold the names; 0 for none."},
    "skip_footer": {"type": click.IntRange(0), "metavar": "N", "help": "Rows to skip at the end of each file."},
    "ragged": {"is_flag": True, "help": "Take a row that is too short as ending in missing values."},
    "sheet": {"metavar": "NAME", "help": "The sheet of a workbook."},
    "variable": {"metavar": "NAME", "help": "The array of a Zarr group or NetCDF file, or a JSON table."},
}

reading_options = _together(
    *(
        click.option(flag_of(name), default=None, callback=_listed if "multiple" in flag else None, **flag)
        for name, flag in _READING.items()
    )
)


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the keywords of `reading_options` from a command's own, and return those that were given."""
    taken = {name: options.pop(name) for name in _READING}
    return {name: value for name, value in taken.items() if value is not None}


def take_fidelity(options: dict[str, Any]) -> dict[str, Any]:
    """Likewise for `fidelity_options`, of which there may be one."""
    taken = {name: options.pop(name) for name in ("abs_error", "range_error", "rel_error", "explained_variance")}
    given = {name: value for name, value in taken.items() if value is not None}
    if len(given) > 1:
        raise click.UsageError(f"choose one fidelity, not {' and '.join(map(flag_of, given))}")
    return given
