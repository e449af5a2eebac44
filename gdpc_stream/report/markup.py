"""The pieces of the HTML page. Each takes plain text and escapes it, except where it takes other pieces."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

# Nothing on the page runs or is fetched, and the browser is told to hold it to that.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def page(title: str, subtitle: str, pieces: Iterable[str]) -> str:
    style = files("gdpc_stream.report").joinpath("page.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<main>",
            f"<h1>{escape(title)}</h1>",
            paragraph(subtitle),
            *pieces,
            "<footer>Written by gdpc-stream report</footer>\n</main>\n</body>\n</html>\n",
        ]
    )


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def section(title: str, note: str, *pieces: str, alert: bool = False) -> str:
    opening = '<section class="alert">' if alert else "<section>"
    return "\n".join([opening, f"<h2>{escape(title)}</h2>", paragraph(note), *pieces, "</section>"])


def side_by_side(*pieces: str) -> str:
    return "\n".join(['<div class="pair">', *pieces, "</div>"])


def tiles(facts: Iterable[tuple[str, str, str]]) -> str:
    """Headline figures, each as its name, its value and a remark."""
    cells = ('<div class="tile">{}<b>{}</b>{}</div>'.format(*map(escape, fact)) for fact in facts)
    return "\n".join(['<div class="tiles">', *cells, "</div>"])


def bars(rows: Sequence[tuple[str, float, Sequence[str]]]) -> str:
    """A table in which each row has a name, a bar of some length, and figures."""
    longest = max((length for _, length, _ in rows), default=0) or 1
    lines = [
        f'<tr><th title="{escape(name)}">{escape(name)}</th>'
        f'<td><div class="bar" style="width:{100 * length / longest:.1f}%"></div></td>'
        + "".join(f'<td class="figure">{escape(figure)}</td>' for figure in figures)
        + "</tr>"
        for name, length, figures in rows
    ]
    return "\n".join(["<table>", *lines, "</table>"])


def table(rows: Iterable[Sequence[str]]) -> str:
    """Of text, with a name first in each row."""
    lines = [
        f'<tr><th title="{escape(name)}">{escape(name)}</th>'
        + "".join(f'<td class="text">{escape(cell)}</td>' for cell in cells)
        + "</tr>"
        for name, *cells in rows
    ]
    return "\n".join(["<table>", *lines, "</table>"])


def titled(title: str, piece: str) -> str:
    return f"<div><h3>{escape(title)}</h3>\n{piece}</div>"


def picture(svg: str, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{b64encode(svg.encode()).decode()}">'
