"""Checks settings against their model, and explains any error to the person who wrote them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeGuard, TypeVar, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from distcfr.base.errors import SettingError, nearest
from distcfr.base.settings import Settings

Model = TypeVar("Model", bound=Settings)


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
        return model.model_validate(values)
    except ValidationError as error:
        known = [*dict(fields_of(model)), *also]
        raise SettingError(dict(_describe(problem, known) for problem in error.errors())) from None


def _is_group(annotation: Any) -> TypeGuard[type[Settings]]:
    is_class = get_origin(annotation) is None and isinstance(annotation, type)
    return is_class and issubclass(annotation, Settings)


def _describe(problem: Mapping[str, Any], known: list[str]) -> tuple[str, str]:
    """Returns the dotted key of one of pydantic's errors, and a message for the user."""
    key, value = ".".join(str(part) for part in problem["loc"]), problem["input"]
    if problem["type"] == "extra_forbidden":
        while isinstance(value, Mapping) and value:
            inner, value = next(iter(value.items()))
            key = f"{key}.{inner}"
        misplaced = [name for name in known if name.endswith(f".{key}")]
        guess = misplaced[0] if misplaced else nearest(key, known)
        advice = f"Did you mean '{guess}'?" if guess else "docs/settings.md lists them."
        return key, f"Unknown setting '{key}'. {advice}"
    if problem["type"] == "missing":
        return key, f"The setting '{key}' is missing."
    if problem["type"] == "model_type":
        example = next(name for name in known if name.startswith(f"{key}."))
        return key, f"'{key}' is a group of settings, such as '{example}', not {value!r}."
    rule = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    rule = rule.partition(", unable to ")[0]  # The rest only repeats the rule in pydantic's terms.
    return key, f"The setting '{key}' cannot be {value!r:.60}: {rule}." if key else f"{rule}."
