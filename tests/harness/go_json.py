"""Reads JSON into a structure as Go does: keys in any letter case, repeated keys merged, and null for nothing."""

import json
from collections.abc import Mapping
from typing import Any

from .configs import Json


class Members(list[tuple[str, Any]]):
    """An object's members, in order and with their repeats."""


class Struct:
    """A shape is `str`, `bool`, a `range`, `dict` (of texts), a list of one shape, or one of these.

    Null clears a struct that is `optional`, and leaves another as it is.
    """

    def __init__(self, fields: Mapping[str, Any], optional: bool = False) -> None:
        self.fields, self.optional = fields, optional


def decode(body: bytes, shape: Struct) -> Json:
    """Raises ValueError where Go gives an error. Fields that are unknown or were never set are absent."""

    def refuse(constant: str) -> None:
        raise ValueError(f"{constant} is not JSON")

    document = json.loads(body.decode(errors="replace"), object_pairs_hook=Members, parse_constant=refuse)
    return dict(_into(None, document, shape, "the body") or {})


def _into(earlier: Any, value: Any, shape: Any, name: str) -> Any:
    if value is None:
        is_cleared = shape is dict or isinstance(shape, list) or getattr(shape, "optional", False)
        return None if is_cleared else earlier
    if isinstance(shape, Struct) and isinstance(value, Members):
        fields = {field.casefold(): field for field in shape.fields}
        read = dict(earlier or {})
        for key, member in value:
            # Go folds letter by letter, so that "ß" is not "ss".
            if (field := fields.get(key.casefold())) and len(field) == len(key):
                read[field] = _into(read.get(field), member, shape.fields[field], field)
        return {field: member for field, member in read.items() if member is not None}
    if shape is dict and isinstance(value, Members):
        return (earlier or {}) | {key: _into("", member, str, name) for key, member in value}
    if isinstance(shape, list) and type(value) is list:
        padded = [*(earlier or []), *[None] * len(value)]
        return [_into(old, new, shape[0], name) for old, new in zip(padded, value, strict=False)]
    if type(value) is shape or (isinstance(shape, range) and type(value) is int and value in shape):
        return value
    raise ValueError(f"{name} has the wrong type")
