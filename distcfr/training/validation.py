"""Checks settings against their model, and words what is wrong for the person who wrote them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from distcfr.base.errors import SettingError, nearest
from distcfr.base.settings import Settings

Model = TypeVar("Model", bound=Settings)


def fields_of(model: type[Settings]) -> Iterator[tuple[str, FieldInfo]]:
    """Every setting of a model by its dotted key."""
    for name, field in model.model_fields.items():
        group = field.annotation
        if get_origin(group) is None and isinstance(group, type) and issubclass(group, Settings):
            yield from ((f"{name}.{key}", inner) for key, inner in fields_of(group))
        else:
            yield name, field


def validate(model: type[Model], values: Mapping[str, Any], also: Iterable[str] = ()) -> Model:
    """`also` are the other keys that a misspelt one may have meant."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        known = [*dict(fields_of(model)), *also]
        raise SettingError(dict(_describe(problem, known) for problem in error.errors())) from None


def _describe(problem: Mapping[str, Any], known: list[str]) -> tuple[str, str]:
    key, value = ".".join(str(part) for part in problem["loc"]), problem["input"]
    if problem["type"] == "extra_forbidden":
        while isinstance(value, Mapping) and value:
            inner, value = next(iter(value.items()))
            key = f"{key}.{inner}"
        misplaced = [name for name in known if name.endswith(f".{key}")]
        guess = misplaced[0] if misplaced else nearest(key, known)
        advice = f"Did you mean '{guess}'?" if guess else "docs/configuration.md lists them."
        return key, f"Unknown setting '{key}'. {advice}"
    if problem["type"] == "model_type":
        example = next(name for name in known if name.startswith(f"{key}."))
        return key, f"'{key}' is a group of settings, such as '{example}', not {value!r}."
    rule = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return key, f"The setting '{key}' cannot be {value!r:.60}: {rule}." if key else f"{rule}."
