"""From bytes or Python objects to a request, with errors that point at the field."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from http import HTTPStatus
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ValidationError

from weakiv.errors import FieldError, InvalidInput, UnreadableInput, WeakIVError, pointer, quote, suggest
from weakiv.limits import Budget
from weakiv.schemas.responses import Problem

M = TypeVar("M", bound=BaseModel)

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}":'))
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # as signed bytes, in and out by one
_MOST_ERRORS = 20
_SHAPES = {
    "data": "Give an object of columns, each a list, or a list of records.",
    "lags": 'Give a whole number from 0 to 1,000,000, or "auto".',
    "id": "Give a string or a whole number.",
}
_MATRIX = "Give a finite number, a list of them, or a list of rows."
_UNION_TAG = re.compile(r"(list|dict|literal|function-\w+)\[.*|float|(constrained-)?int|str")


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)


def _field_names(model: type[BaseModel], path: Sequence[str | int]) -> list[str]:
    for step in path:
        if isinstance(step, str) and step in model.model_fields:
            model = next(_models(model.model_fields[step].annotation), model)
    return list(model.model_fields)


def _explain(model: type[BaseModel], failure: ValidationError) -> WeakIVError:
    problems: dict[str, str] = {}
    code = "invalid_request"
    for error in failure.errors(include_url=False, include_input=False, include_context=False)[:200]:
        path, message = error["loc"], error["msg"].rstrip(".") + "."
        if error["type"] == "json_invalid":
            return UnreadableInput("invalid_json", f"{message} Send one JSON object, in UTF-8.")
        tags = [i for i, step in enumerate(path) if i and isinstance(step, str) and _UNION_TAG.fullmatch(step)]
        if error["type"] == "extra_forbidden":
            known = _field_names(model, path[:-1])
            code = "unknown_field"
            message = "Unknown field." + (suggest(str(path[-1]), known) or f" The fields here are {', '.join(known)}.")
        elif tags:  # one message for a union, not one for each of its members
            path = path[: tags[0]]
            message = _SHAPES.get(str(path[-1]), _MATRIX)
        problems.setdefault(pointer(*path), message)
    errors = [FieldError(*problem) for problem in problems.items()][:_MOST_ERRORS]
    detail = " ".join(f"{quote(e.pointer, 80) if e.pointer else 'The body'}: {e.detail}" for e in errors[:3])
    return InvalidInput(code, detail, errors)


def _skeleton(body: bytes) -> bytes:
    """The brackets and colons that are outside strings."""
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    return b"".join(body.translate(None, _NOT_STRUCTURE).replace(b'""', b"").split(b'"')[::2])


def check_json(body: bytes, budget: Budget) -> int:
    """Refuse JSON that is too deep or too large to hold, before parsing it. Returns how many keys it has."""
    values = body.count(b",")
    budget.spend("the JSON", "Upload the data as a file.", work=100 * len(body), memory=60 * values + 3 * len(body))
    skeleton = _skeleton(body)
    steps = skeleton.translate(_STEPS, b":")
    depth = int(np.frombuffer(steps, dtype=np.int8).cumsum(dtype=np.int32).max(initial=0))
    budget.check("max_json_depth", depth, "The depth of the JSON", "Send flat columns or records.")
    keys = skeleton.count(b":")
    budget.spend("the JSON", "Upload the data as a file.", memory=60 * (values + keys) + 100 * len(skeleton))
    return keys


def _count_keys(value: object) -> int:
    """The keys that survived parsing. Columns and matrices hold none."""
    if isinstance(value, BaseModel):
        return sum(1 + _count_keys(getattr(value, name)) for name in value.model_fields_set)
    if isinstance(value, dict):
        return len(value) + sum(_count_keys(item) for item in value.values() if isinstance(item, dict | list))
    if isinstance(value, list) and value and not isinstance(value[0], float | int | str | list | None):
        return sum(map(_count_keys, value))
    return len(getattr(value, "__dataclass_fields__", ()))


def refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged = dict(pairs)
    if len(merged) < len(pairs):
        name = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InvalidInput("repeated_column", f"The name {quote(name)} appears twice in one JSON object. Keep one.", "")
    return merged


def parse_json(model: type[M], body: bytes, budget: Budget) -> M:
    keys = check_json(body, budget)
    try:
        parsed = model.model_validate_json(body.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as failure:
        raise _explain(model, failure) from None
    if _count_keys(parsed) != keys:  # the parser keeps the last of a repeated key without a word
        json.loads(body, object_pairs_hook=refuse_repeated_keys, parse_int=len, parse_float=len)
    return parsed


def parse_python(model: type[M], value: object) -> M:
    try:
        return model.model_validate(value)
    except ValidationError as failure:
        raise _explain(model, failure) from None


def problem(error: WeakIVError) -> Problem:
    title = HTTPStatus(error.status).phrase
    return Problem(title=title, status=error.status, code=error.code, detail=error.detail, errors=error.errors)
