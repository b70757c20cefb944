"""HTML in which only `Markup` is markup. Any other string is text, wherever it came from."""

from collections.abc import Iterable, Iterator
from html import escape

from gateway.cli.output import printable


class Markup(str):
    __slots__ = ()


def tag(name: str, *children: object, **attributes: object) -> Markup:
    """A child that is None is left out. `class_` and `aria_label` stand for `class` and `aria-label`."""
    written = "".join(f' {key.strip("_").replace("_", "-")}="{_text(value)}"' for key, value in attributes.items())
    content = "".join(child if isinstance(child, Markup) else _text(child) for child in children if child is not None)
    return Markup(f"<{name}{written}>{content}</{name}>")


def table(headings: Iterable[str], rows: Iterable[Iterable[object]], kind: str = "") -> Iterator[Markup]:
    yield Markup(f'<table class="{kind}">{tag("thead", tag("tr", *(tag("th", name) for name in headings)))}<tbody>')
    for row in rows:
        yield tag("tr", *(tag("td", cell) for cell in row))
    yield Markup("</tbody></table>")


def _text(value: object) -> str:
    return escape(printable(str(value)))
