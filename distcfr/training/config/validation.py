"""Checks settings against their model, and explains any error to the person who wrote them."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from types import NoneType
from typing import Annotated, Any, TypeGuard, TypeVar, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from distcfr.base.errors import SettingError, nearest, spelling_of
from distcfr.base.settings import OneOf, Settings, flatten

Model = TypeVar("Model", bound=Settings)

REMOVED_SETTINGS = {
    "staleness": "Leave it out. Sampling now always waits for the newest weights.",
}
"""The dotted keys of settings that an earlier release had, and what a user should do instead.

A user who gives one is told so. The migration drops them from a saved run's `config.yaml`.
"""


def refuse_removed(values: Mapping[str, Any]) -> None:
    problems = {
        key: f"The setting '{key}' has been removed. {REMOVED_SETTINGS[key]}"
        for key in flatten(values)
        if key in REMOVED_SETTINGS
    }
    if problems:
        raise SettingError(problems)


def fields_of(model: type[Settings]) -> Iterator[tuple[str, FieldInfo]]:
    """Yields every setting of a model with its dotted key."""
    for name, field in model.model_fields.items():
        group = field.annotation
        if _is_group(group):
            yield from ((f"{name}.{key}", inner) for key, inner in fields_of(group))
        else:
            yield name, field


def validate(model: type[Model], values: Mapping[str, Any], also: Iterable[str] = ()) -> Model:
    """Validates `values`. `also` lists further keys to suggest in place of a misspelt one."""
    try:
        return model.model_validate(as_meant(model, values))
    except ValidationError as error:
        known = [*dict(fields_of(model)), *also]
        raise SettingError(dict(_describe(problem, known) for problem in error.errors())) from None


def as_meant(model: type[Settings], values: Mapping[str, Any]) -> dict[str, Any]:
    """Converts each string in `values` to the one value that it can mean for its setting.

    For example, "20" becomes a number, "False" a boolean, and "Reservoir" the choice `reservoir`.
    """
    meant = dict(values)
    for key, field in model.model_fields.items():
        value = values.get(key)
        if isinstance(value, str):
            choices = [
                c for mark in field.metadata if isinstance(mark, OneOf) for c in mark.choices()
            ]
            meant[key] = (
                spelling_of(value, choices) if choices else _read_as(field.annotation, value)
            )
        elif isinstance(value, Mapping) and _is_group(field.annotation):
            meant[key] = as_meant(field.annotation, value)
    return meant


def _read_as(annotation: Any, text: str) -> Any:
    kinds = list(_alternatives(annotation))
    if str in kinds:
        return text
    words: dict[str, Any] = {kind: kind for kind in kinds if isinstance(kind, str)}
    words |= {"true": True, "false": False} if bool in kinds else {}
    words |= {"null": None, "none": None} if NoneType in kinds else {}
    if (word := spelling_of(text, words)) in words:
        return words[word]
    if int in kinds or float in kinds:
        for number in (int, float):
            with contextlib.suppress(ValueError):
                return number(text)
    return text


def _alternatives(annotation: Any) -> Iterator[Any]:
    """Yields the types and the literal values that an annotation allows."""
    arguments = get_args(annotation)
    if not arguments:
        yield annotation
    for argument in arguments[:1] if get_origin(annotation) is Annotated else arguments:
        yield from _alternatives(argument)


def _is_group(annotation: Any) -> TypeGuard[type[Settings]]:
    is_class = get_origin(annotation) is None and isinstance(annotation, type)
    return is_class and issubclass(annotation, Settings)


def _describe(problem: Mapping[str, Any], known: list[str]) -> tuple[str, str]:
    key, value = ".".join(str(part) for part in problem["loc"]), problem["input"]
    if problem["type"] == "extra_forbidden":
        while isinstance(value, Mapping) and value:
            inner, value = next(iter(value.items()))
            key = f"{key}.{inner}"
        misplaced = [name for name in known if name.endswith(f".{key}")]
        guess = misplaced[0] if misplaced else nearest(key, known)
        advice = f"Did you mean '{guess}'?" if guess else "docs/settings.md lists them."
        return key, f"Unknown setting '{key}'. {advice}"
    if problem["type"] == "model_type":
        example = next(name for name in known if name.startswith(f"{key}."))
        return key, f"'{key}' is a group of settings, such as '{example}', not {value!r}."
    rule = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return key, f"The setting '{key}' cannot be {value!r:.60}: {rule}." if key else f"{rule}."
