"""Results for a person. The module named after a document's `kind` has `show(document)`."""

import importlib
import sys
from collections.abc import Iterable, Sequence

from acq.jsonable import Document, dumps


def print_document(document: Document, as_json: bool) -> None:
    if as_json:
        print(dumps(document))
    else:
        importlib.import_module(f"{__name__}.{document['kind']}").show(document)
    for warning in document.get("warnings", ()):
        print(f"warning: {warning}", file=sys.stderr)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, justify="right")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False, width=200).print(table)  # a narrow terminal must not cut digits


def with_sd(value: float | None, sd: float | None, decimals: int, scale: float = 1.0) -> str:
    return "-" if value is None or sd is None else f"{scale * value:.{decimals}f} +/- {scale * sd:.{decimals}f}"
