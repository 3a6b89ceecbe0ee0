"""One printable page about a measurement, which needs no other file and holds no script."""

import importlib
import importlib.metadata
import importlib.util
import platform
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from api.report import conditions, history
from api.report.drawing import picture
from api.report.kinds import larmor_search
from api.report.markup import Html, bullets, facts, section, table, tag
from api.report.subject import Subject
from spinwell import __version__
from spinwell.documents.findings import Finding
from spinwell.plots.style import house_style
from spinwell.results.result import spelt_cell
from spinwell.text.wording import sentence

_STYLE = Path(__file__).parents[1] / "static" / "report.css"
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"  # it holds in a saved copy too


def render(subject: Subject) -> bytes:
    document = subject.document
    own = f"{__name__}.kinds.{document['kind']}"
    kind = importlib.import_module(own) if importlib.util.find_spec(own) else None
    title = kind.TITLE if kind else subject.result.title if subject.result else document["kind"]
    with house_style():
        measured = bool(document.get("quality")) and bool(kind or not subject.result or subject.result.table()[1])
        body = [
            _heading(subject, title),
            _verdict(subject, measured, kind.headlines(subject) if kind and measured else []),
            *((kind.sections if kind else _plain_sections)(subject) if measured else ()),
            *(larmor_search.sections(subject) if "larmor_search" in document else ()),
            *conditions.sections(subject),
            *history.sections(subject),
            _versions(subject),
        ]
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'),
        tag("title", f"{subject.name} · Spinwell report"),
        tag("style", Html(_STYLE.read_text(encoding="utf-8"))),
    )
    return f"<!doctype html>\n{tag('html', head, tag('body', *body), lang='en')}\n".encode(errors="replace")


def _heading(subject: Subject, title: str) -> Html:
    about = [*[subject.file_name] * (subject.file_name != subject.name), *history.overview(subject)]
    return tag(
        "header",
        tag("p", f"Spinwell report · {title}", class_="kicker"),
        tag("h1", subject.name),
        tag("p", " · ".join(about), class_="faint"),
        tag("p", subject.notes, class_="notes") if subject.notes else "",
    )


def _verdict(subject: Subject, measured: bool, headlines: list[tuple[str, str]]) -> Html:
    quality = subject.document.get("quality")
    verdict = ["Nothing was measured."] * (not measured) + ([quality["verdict"]] if quality else [])
    return tag(
        "section",
        tag("p", " ".join(verdict), id="verdict"),
        tag("p", subject.profile["summary"]) if subject.profile else "",
        tag("div", *(tag("p", tag("b", value), tag("span", label)) for label, value in headlines), class_="headlines"),
        bullets(map(_finding, subject.findings), class_="cautions", id="findings"),
        bullets(map(sentence, history.cautions(subject)), class_="cautions"),
        class_="verdict",
    )


def _finding(finding: Finding) -> Html:
    message = tag("b" if finding["severity"] == "serious" else "span", sentence(finding["message"]))
    return tag("span", message, f" {sentence(finding['remedy'])} ", tag("code", finding["code"], class_="faint"))


def _plain_sections(subject: Subject) -> Iterator[Html]:
    """A kind of result with no module in `kinds` is shown by its own figure and table."""
    if result := subject.result:
        headings, rows = result.table()
        cells = ([spelt_cell(cell) for cell in row] for row in rows)
        yield section("Results", picture(result.plot(), f"{result.title}."), table(headings, cells))


def _versions(subject: Subject) -> Html:
    libraries = (f"{name} {importlib.metadata.version(name)}" for name in ("numpy", "scipy", "matplotlib"))
    rows = [
        ("Recorded by", subject.header and f"Spinwell {subject.header['spinwell']}"),
        ("Processed by", f"Spinwell {__version__}"),
        ("With", ", ".join((f"Python {platform.python_version()}", *libraries))),
        ("Report written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"),
    ]
    return section("Versions", facts(rows))
