"""HTML in which all that is not marked as `Html` is text."""

import html
import math
from collections.abc import Iterable, Sequence

from spinwell.text.wording import fixed, rounded

_SHORT = 28  # letters that fit in half a row


class Html(str):
    """Markup of our own."""


def _text(part: object) -> str:
    return part if isinstance(part, Html) else html.escape(str(part))


def tag(name: str, *children: object, **attributes: object) -> Html:
    spelt = "".join(f' {key.rstrip("_")}="{html.escape(str(value))}"' for key, value in attributes.items())
    return Html(f"<{name}{spelt}>" + ("" if name == "img" else f"{''.join(map(_text, children))}</{name}>"))


def section(title: str, *children: object) -> Html:
    return Html(tag("section", tag("h2", title), *children) + "\n")


def note(text: str) -> Html:
    return tag("p", text, class_="faint")


def bullets(items: Iterable[object], **attributes: object) -> Html:
    rows = [tag("li", item) for item in items]
    return tag("ul", *rows, **attributes) if rows else Html()


def facts(rows: Iterable[tuple[str, object]]) -> Html:
    """Names and values. A value that is not known is left out."""
    known = (
        tag("div", tag("dt", name), tag("dd", value), **{"class_": "long"} if len(str(value)) > _SHORT else {})
        for name, value in rows
        if value not in (None, "")
    )
    return tag("dl", *known)


def table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], words: Sequence[int] = (), **attributes: object
) -> Html:
    """The columns in `words` hold prose, and the others numbers."""

    def line(cell: str, values: Sequence[object]) -> Html:
        return tag("tr", *(tag(cell, x, **{"class_": "words"} if at in words else {}) for at, x in enumerate(values)))

    headings = [heading.replace("A s)", "A\N{NO-BREAK SPACE}s)") for heading in headings]
    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("table", tag("thead", line("th", headings)), body, **attributes)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def with_sd(value: float | None, sd: float | None, scale: float = 1.0) -> str:
    """The standard deviation's first two figures set the decimals."""
    if value is None or not sd:
        return rounded(value, scale)
    decimals = min(max(0, 1 - math.floor(math.log10(scale * sd))), 4)
    return f"{fixed(value, decimals, scale)} ± {fixed(sd, decimals, scale)}"
