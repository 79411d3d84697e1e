"""Coerces events as pandas or a person writes them, such as a size of 100.0 or "100", or a role of "Customer"."""

import re
from decimal import Decimal
from typing import Any

from msgspec import inspect

_WHOLE_NUMBER = re.compile(r"\s*\d{1,19}(\.0*)?\s*", re.ASCII)
_YEAR_FIRST = re.compile(r"\s*(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]00:00:00(?:\.0+)?)?\s*", re.ASCII)
_BOOLEANS = {"true": True, "false": False, "1.0": True, "0.0": False, "1": True, "0": False}


def coerced(value: Any, kind: inspect.Type) -> Any:
    """Convert the value to the given type if its meaning is unambiguous. Otherwise return it unchanged."""
    match kind:
        case inspect.StructType() if isinstance(value, dict):
            fields = {field.encode_name: field for field in kind.fields}
            return {
                name: coerced(item, fields[name].type) if name in fields else item
                for name, item in value.items()
                if item is not None or (name in fields and fields[name].required)
            }
        case inspect.VarTupleType() if isinstance(value, list | tuple):
            return [coerced(item, kind.item_type) for item in value]
        case inspect.VarTupleType(item_type=inspect.LiteralType()) if isinstance(value, str):
            return coerced([word for word in value.split(",") if word.strip()], kind)
        case inspect.UnionType() if not (isinstance(value, str) and inspect.StrType in map(type, kind.types)):
            for each in kind.types:
                value = coerced(value, each)
        case inspect.IntType() if isinstance(value, str | float | Decimal) and _WHOLE_NUMBER.fullmatch(str(value)):
            return int(str(value).partition(".")[0])
        case inspect.LiteralType() if isinstance(value, str) and value.strip().lower() in kind.values:
            return value.strip().lower()
        case inspect.DateType() if isinstance(value, str) and (written := _YEAR_FIRST.fullmatch(value)):
            return "{}-{:0>2}-{:0>2}".format(*written.groups())
        case inspect.BoolType() if isinstance(value, str | int | float | Decimal):
            return _BOOLEANS.get(str(value).lower(), value)
    return value
