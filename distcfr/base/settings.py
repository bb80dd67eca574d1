"""The base of every group of settings: frozen, strict, and closed to unknown keys."""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from distcfr.base.errors import in_words


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


def _whole_number(value: Any) -> Any:
    """Lets 1e4 and NumPy's integers stand where an integer is needed."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    return value if isinstance(value, int) or not hasattr(value, "__index__") else int(value)


Natural = Annotated[int, BeforeValidator(_whole_number), Field(ge=0, le=2**62)]
Count = Annotated[int, BeforeValidator(_whole_number), Field(ge=1, le=2**62)]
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

    def __init__(self, choices: Callable[[], Iterable[str]], advice: str = "") -> None:
        self.choices, self._advice = choices, advice

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return AfterValidator(self._check).__get_pydantic_core_schema__(source, handler)

    def _check(self, value: str) -> str:
        if value not in (choices := list(self.choices())):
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


def flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Converts nested groups to one dictionary with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{inner}": leaf for inner, leaf in flatten(value).items()}
        else:
            flat[str(key)] = value
    return flat
