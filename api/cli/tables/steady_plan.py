"""The plan of one steady-state train as a table."""

from acq.jsonable import Document
from api.cli.tables import steady_suite


def show(document: Document) -> None:
    steady_suite.show({"sequences": [document], "trains": []})
