"""Writes reference.md, beside this file, from the docstrings of the public names: `python docs/reference.py`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import gdpc_stream as gs

PAGE = Path(__file__).with_suffix(".md")
WIDTH = 116
FIRST = ["compress", "open", "Archive", "Writer", "ingest"]  # in the order that a user meets them
INTRODUCTION = """# Python reference

Every public name of `import gdpc_stream as gs`. The [tutorial](tutorial.md) shows them at work.
`python docs/reference.py` builds this page from the docstrings, which `help()` also shows."""


def page() -> str:
    sections: dict[str, list[str]] = {"Archives": [], "Estimators": [], "Errors": []}
    for name in dict.fromkeys([*FIRST, *gs.__all__]):
        value = getattr(gs, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            sections["Errors"].append(_error(name, value))
        else:
            sections["Estimators" if ".models." in value.__module__ else "Archives"] += _entry(name, value)
    parts = [part for title, entries in sections.items() for part in (f"## {title}", *entries)]
    return "\n\n".join([INTRODUCTION, *filter(None, parts)]) + "\n"


def _error(name: str, error: type[Exception]) -> str:
    bases = " and ".join(f"`{base.__name__}`" for base in error.__bases__)
    return f"**`{name}`** (derives from {bases}). {_prose(error)}"


def _entry(name: str, value: Any) -> Iterator[str]:
    yield f"### {name}"
    # A class that is not called anywhere in its own examples is one that users only receive.
    if not inspect.isclass(value) or f"{name}(" in (value.__doc__ or ""):
        yield _signature(f"gs.{name}", value)
    yield _prose(value)
    if inspect.isclass(value):
        yield from _members(name, value)


def _members(name: str, cls: type) -> Iterator[str]:
    """Fields and properties as one list, then each method."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("gdpc_stream")]
    members = {key: value for base in ours for key, value in vars(base).items()}
    fields = [key for base in ours for key in inspect.get_annotations(base)]
    attributes = dict.fromkeys(fields, "")
    attributes |= {
        key: _prose(value) for key, value in members.items() if isinstance(value, property | cached_property)
    }
    lines = [f"- `{key}`: {' '.join(text.split())}".removesuffix(": ") for key, text in attributes.items()]
    yield "\n".join(line for line in lines if not line.startswith("- `_"))
    for key, value in members.items():
        documented_protocol = key.endswith("__") and key != "__init__" and value.__doc__
        if inspect.isfunction(value) and (not key.startswith("_") or documented_protocol):
            yield f"#### {name}.{key}".replace("__", r"\_\_")
            yield _signature(key, value)
            yield _prose(value)


def _signature(name: str, function: Any) -> str:
    """Without annotations, which name internal aliases and print differently in each version of Python."""
    given = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in given if parameter.name != "self"]
    return f"```text\n{textwrap.fill(f'{name}{inspect.Signature(bare)}', WIDTH, subsequent_indent='    ')}\n```"


def _prose(value: Any) -> str:
    """A docstring as Markdown: examples are fenced, and a section such as `Args:` becomes a list."""
    paragraphs = []
    for paragraph in inspect.cleandoc(value.__doc__ or "").split("\n\n"):
        title, _, body = paragraph.partition("\n")
        if paragraph.startswith(">>>"):
            paragraphs.append(f"```pycon\n{paragraph}\n```")
        elif re.fullmatch(r"\w+:", title) and body.startswith("    "):
            paragraphs.append(re.sub(r"^(\w[\w, ]*):", r"- `\1`:", textwrap.dedent(body), flags=re.MULTILINE))
        else:
            paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
