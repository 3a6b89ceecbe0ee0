"""One printable page about a measurement, which needs no other file and holds no script."""

import importlib
import importlib.metadata
import platform
from datetime import UTC, datetime
from pathlib import Path

from acq import __version__
from api.report import conditions, history
from api.report.drawing import house_style
from api.report.markup import Html, bullets, facts, section, sentence, tag
from api.report.subject import Subject

_STYLE = Path(__file__).parents[1] / "static" / "report.css"
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"  # it holds in a saved copy too


def render(subject: Subject) -> bytes:
    document = subject.document
    kind = importlib.import_module(f"{__name__}.kinds.{document['kind']}")
    with house_style():
        measured = bool(document["quality"])
        body = [
            _heading(subject, kind.TITLE),
            _verdict(subject, kind.headlines(subject) if measured else []),
            *(kind.sections(subject) if measured else ()),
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


def _verdict(subject: Subject, headlines: list[tuple[str, str]]) -> Html:
    quality = subject.document["quality"]
    cautions = [*history.cautions(subject), *subject.document["warnings"]]
    return tag(
        "section",
        tag("p", quality["verdict"] if quality else "Nothing was measured.", id="verdict"),
        tag("p", subject.profile["summary"]) if subject.profile else "",
        tag("div", *(tag("p", tag("b", value), tag("span", label)) for label, value in headlines), class_="headlines"),
        bullets(map(sentence, cautions), class_="cautions"),
        class_="verdict",
    )


def _versions(subject: Subject) -> Html:
    libraries = (f"{name} {importlib.metadata.version(name)}" for name in ("numpy", "scipy", "matplotlib"))
    rows = [
        ("Recorded by", subject.header and f"Spinwell {subject.header['spinwell']}"),
        ("Processed by", f"Spinwell {__version__}"),
        ("With", ", ".join((f"Python {platform.python_version()}", *libraries))),
        ("Report written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"),
    ]
    return section("Versions", facts(rows))
