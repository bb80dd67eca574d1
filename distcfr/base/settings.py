"""The base of every group of settings, which is frozen and refuses unknown keys."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import NoneType
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from distcfr.base.errors import InputError, in_words, spelling_of
from distcfr.base.text import MOST_NESTING


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_meant(cls, value: Any, info: ValidationInfo) -> Any:
        """Adds to pydantic's own conversions, which read "20" as a number and "False" as false.

        A choice or a null may be written in any case, and a whole number as "1e4". True and false
        are not numbers.
        """
        if not isinstance(value, str | bool):
            return value
        allowed = list(_alternatives(cls.model_fields[str(info.field_name)].rebuild_annotation()))
        if isinstance(value, bool):
            if bool not in allowed and (int in allowed or float in allowed):
                raise ValueError("it should be a number")
            return value
        if int in allowed and re.fullmatch(r"\d+\.?\d*[eE]\+?\d+", value):
            return float(value)
        words: dict[str, str | None] = {word: word for word in allowed if isinstance(word, str)}
        if NoneType in allowed and str not in allowed:
            words |= {"null": None, "none": None}
        return words.get(spelling_of(value, words), value)


def _alternatives(annotation: Any) -> Iterator[Any]:
    """Yields the types and the literal values that an annotation allows."""
    yield from annotation.choices() if isinstance(annotation, OneOf) else [annotation]
    for argument in get_args(annotation):
        yield from _alternatives(argument)


Natural = Annotated[int, Field(ge=0, le=2**62)]
Count = Annotated[int, Field(ge=1, le=2**62)]
"""A count that costs no memory, or whose memory the run's plan checks. Others need a limit."""
Traversals = Annotated[Count, Field(le=10**9)]
Steps = Annotated[Count, Field(le=10**7)]
Width = Annotated[Count, Field(le=16_384)]
Depth = Annotated[Count, Field(le=64)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class OneOf:
    """Marks a text setting whose choices are known only at run time, such as a registry's names."""

    def __init__(
        self,
        choices: Callable[[], Iterable[str]],
        advice: str = "",
        find_other: Callable[[str], object] = lambda name: None,
    ) -> None:
        """A value outside the `choices` is accepted if `find_other` returns something for it."""
        self.choices, self._advice, self._find_other = choices, advice, find_other

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return AfterValidator(self._check).__get_pydantic_core_schema__(source, handler)

    def _check(self, value: str) -> str:
        if value not in (choices := list(self.choices())) and not self._find_other(value):
            rule = f"it should be {in_words(map(repr, choices), 'or')}. {self._advice}"
            raise ValueError(rule.rstrip(". "))
        return value


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Returns `base` with `changes` applied. Nested groups are merged, and not replaced."""
    merged = dict(base)
    for key, value in changes.items():
        both_groups = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = overlay(merged[key], value) if both_groups else value
    return merged


def nest(values: Mapping[Any, Any], depth: int = 0) -> dict[str, Any]:
    """Turns dotted keys into groups."""
    if depth > MOST_NESTING:
        raise InputError(f"Settings are nested more than {MOST_NESTING} deep.")
    nested: dict[str, Any] = {}
    for key, value in values.items():
        first, dot, rest = str(key).partition(".")
        inner = {rest: value} if dot else value
        inner = nest(inner, depth + 1) if isinstance(inner, Mapping) else inner
        nested = overlay(nested, {first: inner})
    return nested


def flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Converts nested groups to one dictionary with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{inner}": leaf for inner, leaf in flatten(value).items()}
        else:
            flat[str(key)] = value
    return flat
