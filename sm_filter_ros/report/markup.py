"""HTML that cannot be mixed up with text: whatever is not `Html` is escaped."""

import base64
import html
from collections.abc import Iterable, Sequence


class Html(str):
    """Markup that is safe as it is."""

    __slots__ = ()


def join(children: Iterable[str]) -> Html:
    """Markup and text, one after the other."""
    return Html("".join(child if isinstance(child, Html) else html.escape(child) for child in children))


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """An element. `css` is its class."""
    pairs = "".join(
        f' {"class" if key == "css" else key}="{html.escape(value)}"' for key, value in attributes.items()
    )
    end = "" if name in ("img", "meta") else f"</{name}>"
    return Html(
        f"<{name}{pairs}>{join(children)}{end}" + "\n" * (name not in ("code", "strong", "a", "span"))
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """A table whose first column names the rows."""
    head = tag("tr", *(tag("th", cell, scope="col") for cell in header))
    body = (tag("tr", tag("th", row[0], scope="row"), *(tag("td", cell) for cell in row[1:])) for row in rows)
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), css="wide")


def figure(svg: bytes, about: str, *caption: str) -> Html:
    """An embedded picture, with a description for those who cannot see it."""
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return tag(
        "figure", tag("div", tag("img", src=source, alt=about), css="wide"), tag("figcaption", *caption)
    )
