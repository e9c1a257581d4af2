"""The annotation of a setting says what it may be, and pydantic checks that."""

import functools
from collections.abc import Iterator
from dataclasses import fields
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np
from annotated_types import Ge, Gt, Le

from pcmodels.errors import ConfigError, suggestion

Value = bool | int | float | str
Whole = Annotated[int, Ge(0)]
Count = Annotated[int, Ge(1)]
Positive = Annotated[float, Gt(0)]
NotNegative = Annotated[float, Ge(0)]


def check_fields(settings: Any) -> None:
    """Check a frozen dataclass, and store each value in its plain type."""
    for setting in fields(settings):
        value = getattr(settings, setting.name)
        if (
            value is not setting.default and type(value) is not setting.type
        ):  # which spares importing pydantic
            object.__setattr__(settings, setting.name, checked(setting.name, value, setting.type))


def checked(name: str, value: Any, annotation: Any) -> Any:
    try:
        return _adapter(annotation).validate_python(value.item() if isinstance(value, np.generic) else value)
    except ValueError:
        raise ConfigError(wrong_value(name, value, annotation)) from None


@functools.cache
def _adapter(annotation: Any) -> Any:
    from pydantic import ConfigDict, TypeAdapter

    return TypeAdapter(annotation, config=ConfigDict(strict=True, allow_inf_nan=False))


def wrong_value(name: str, value: Any, annotation: Any) -> str:
    parts = list(_alternatives(annotation))
    choices = [str(choice) for part in parts if get_origin(part) is Literal for choice in get_args(part)]
    kinds = [kind for part in parts if (kind := _described(part))]
    if choices and not kinds:
        return f"`{name}` cannot be {value!r}. {suggestion(value, choices)}"
    return f"`{name}` must be {' or '.join([*kinds, *choices])}, not {value!r}."


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) in (Union, UnionType):
        for part in get_args(annotation):
            yield from _alternatives(part)
    elif annotation is not NoneType:
        yield annotation


def _described(annotation: Any) -> str | None:
    kind, *limits = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
    if words := [limit for limit in limits if isinstance(limit, str)]:
        return words[0]
    text = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}.get(kind)
    for limit in limits:
        if isinstance(limit, Ge):
            text = f"{text} from {limit.ge} up"
        elif isinstance(limit, Gt):
            text = "a positive number" if limit.gt == 0 else f"{text} above {limit.gt}"
        elif isinstance(limit, Le) and kind is int:
            text = f"{text}".removesuffix(" up") + f" to {limit.le:,}"
        elif isinstance(limit, Le):
            text = f"{text}, at most {limit.le}"
    return text
