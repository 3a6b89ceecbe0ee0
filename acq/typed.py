"""Files that people type: decoding them, and checking them against a model with a useful complaint."""

import codecs
import difflib
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from acq.errors import InputError

MAX_TYPED_BYTES = 1 << 20
_UNKNOWN_KEY = ("extra_forbidden", "unexpected_keyword_argument")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Model(BaseModel):
    """Settings that refuse what they do not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


M = TypeVar("M", bound=BaseModel)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TYPED_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error
    if len(raw) > MAX_TYPED_BYTES:
        raise InputError(f"{path}: over {MAX_TYPED_BYTES >> 20} MiB, too large for a typed file; check the path")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    try:
        return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not {encoding} text; save the file as UTF-8") from error


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}; correct that line") from error


def validate(model: type[M], data: object, source: str) -> M:
    """`source` names where the data came from, for the complaint."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the better hint.
        problem = min(error.errors(), key=lambda found: found["type"] not in _UNKNOWN_KEY)
        key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in problem["loc"])
        if problem["type"] in _UNKNOWN_KEY:
            near = difflib.get_close_matches(str(problem["loc"][-1]).lower(), set(_keys(model.model_json_schema())), 1)
            cause = f"{key} is not a known key; " + (f"did you mean {near[0]}?" if near else "remove it")
        elif problem["type"] == "missing":
            cause = f"{key} is missing; add it"
        elif problem["type"] == "value_error":
            cause = (f"{key}: " if key else "") + problem["msg"].removeprefix("Value error, ")
        else:
            cause = f"{key or 'the whole'} is {problem['input']!r:.60}: {problem['msg'][0].lower()}{problem['msg'][1:]}"
        raise InputError(f"{source}: {cause}") from error


def _keys(schema: dict[str, Any]) -> Iterator[str]:
    for table in (schema, *schema.get("$defs", {}).values()):
        yield from table.get("properties", ())
