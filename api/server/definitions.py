"""Publishes the typed definition of each result, journal entry and status in /openapi.json."""

from collections.abc import Callable
from typing import Any, get_args, get_origin, get_type_hints

from fastapi import FastAPI
from fastapi.routing import APIRoute
from pydantic import TypeAdapter
from typing_extensions import is_typeddict

from spinwell.documents import checks, loop_plan, profile, trains
from spinwell.documents.findings import Reported
from spinwell.documents.journal import COMMON_ENTRIES, EntryKind
from spinwell.jsonable import Document
from spinwell.kinds import kinds

_REFERENCE = "#/components/schemas/{model}"
_OF_COMMANDS = (
    *(profile.ProfileDocument, profile.KernelDocument, profile.DesignDocument, profile.PlacementDocument),
    *(trains.TrainPlanDocument, trains.SuiteDocument, loop_plan.LoopPlanDocument),
    *(checks.VerifyDocument, checks.DoctorDocument, checks.DryRunDocument, checks.RunsDocument, checks.ExportDocument),
)


def result_definitions() -> dict[str, type[Reported]]:
    """By the `kind` that each states."""
    every = (*(kind.document for kind in kinds().values()), *_OF_COMMANDS)
    return {get_args(get_type_hints(definition)["kind"])[0]: definition for definition in every}


def entry_kinds() -> dict[str, EntryKind[Any]]:
    every: list[EntryKind[Any]] = [*COMMON_ENTRIES, *(entry for kind in kinds().values() for entry in kind.entries)]
    return {str(entry): entry for entry in every}


class DescribedRoute(APIRoute):
    """A typed answer is described, and sent as it is. FastAPI would also drop any key that it does not know."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        answer = get_type_hints(endpoint).get("return")
        if is_typeddict(get_args(answer)[0] if get_origin(answer) is list else answer):
            described = {options.get("status_code") or 200: {"model": answer}}
            options |= {"response_model": None, "responses": described | (options.get("responses") or {})}
        super().__init__(path, endpoint, **options)


RUN_RESULT: dict[int | str, Document] = {
    200: {"content": {"application/json": {"schema": {"$ref": _REFERENCE.format(model="RunResult")}}}}
}


def publish_definitions(app: FastAPI) -> None:
    """Adds those that no route's answer reaches."""
    describe_routes = app.openapi

    def describe() -> Document:
        description = describe_routes()
        if "RunResult" not in (schemas := description["components"]["schemas"]):
            schemas |= _definitions() | schemas
        return description

    app.openapi = describe  # type: ignore[method-assign]


def _definitions() -> Document:
    results, entries = result_definitions(), {name: kind.definition for name, kind in entry_kinds().items()}
    wanted: dict[Any, None] = dict.fromkeys((*results.values(), *entries.values()))
    references, shared = TypeAdapter.json_schemas(
        [(definition, "serialization", TypeAdapter(definition)) for definition in wanted], ref_template=_REFERENCE
    )

    def one_of(definitions: Any) -> Document:
        return {"anyOf": [references[definition, "serialization"] for definition in dict.fromkeys(definitions)]}

    lines = [
        {
            "type": "object",
            "properties": {"kind": {"const": name}, "data": references[definition, "serialization"]},
            "required": ["kind", "data"],
        }
        for name, definition in entries.items()
    ]
    return {
        **shared["$defs"],
        "Result": one_of(results.values()) | {"description": "What a command prints with --json"},
        "RunResult": one_of(kind.document for kind in kinds().values()) | {"description": "The result of a run"},
        "JournalEntry": {"anyOf": lines, "description": "The columns kind and data of a run's journal"},
    }
