"""Names of columns, series and files, as people type them and as spreadsheets take them."""

import re
import shlex
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from gdpc_stream.archive.schema.names import distinct as distinct
from gdpc_stream.errors import OptionError

# What a spreadsheet would run as a formula, behind any number of the apostrophes that keep it text.
_FORMULA = re.compile(r"'*+(?![-+][0-9.]++$)[-+=@\t\r]")


def split(wanted: Iterable[str], known: Iterable[str]) -> list[str]:
    """The names in flags such as "a,b", where a known name may itself hold commas.

    >>> split(["a,b,c", "d"], known=["a", "b,c", "d"])
    ['a', 'b,c', 'd']
    """
    names, known = [], set(known)
    most = 1 + max((name.count(",") for name in known), default=0) if wanted else 1
    for text in wanted:
        pieces = text.split(",")
        while pieces:
            count = next((n for n in range(min(len(pieces), most), 0, -1) if ",".join(pieces[:n]) in known), 0)
            names.append(",".join(pieces[:count]) if count else pieces[0].strip())
            del pieces[: count or 1]
    return names


def select(wanted: Iterable[str], known: Sequence[str], *, flag: str) -> list[str]:
    """Like `split`, but a name that is not known is an error with a suggestion."""
    names, present = split(wanted, known), set(known)
    for name in names:
        if name not in present:
            folded = {other.casefold(): other for other in known}
            close = [folded[match] for match in get_close_matches(name[:100].casefold(), list(folded)[:10_000])]
            hint = f"Did you mean {listed(close, 'or')}?" if close else f"There are {listed(known)}."
            raise OptionError(f"{flag}: there is no {name!r}. {hint}")
    return names


def listed(names: Sequence[str], last: str = "and", most: int = 6) -> str:
    """A few names for a message.

    >>> listed(["a", "b", "c"], most=2)
    "'a', 'b' and 1 more"
    """
    shown = [repr(name) for name in names[:most]] + ([f"{len(names) - most:,} more"] if len(names) > most else [])
    return f" {last} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def flag(option: str, *values: str) -> str:
    """A flag for a message, as it must be typed.

    >>> flag("exclude", "a", "b c"), flag("missing", "-9")
    ("--exclude 'a,b c'", '--missing=-9')
    """
    value = ",".join(values)
    return f"--{option}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def guard(name: str) -> str:
    """The name as a spreadsheet will show it rather than run it.

    >>> guard("=1+1"), unguard(guard("=1+1")), guard("-9.5")
    ("'=1+1", '=1+1', '-9.5')
    """
    return f"'{name}" if _FORMULA.match(name) else name


def unguard(name: str) -> str:
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name
