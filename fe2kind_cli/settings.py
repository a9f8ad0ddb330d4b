"""The base of all settings models, and number types that accept `1e3`, `1/3`, `2*pi` and `-inf`."""

import math
import unicodedata
from functools import cache, lru_cache
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticCustomError

from fe2kind_cli.errors import InputError, suggest
from fe2kind_cli.formula.scope import Scope


@lru_cache(maxsize=1024)
def fold(name: str) -> str:
    """A name without its case, its accents or the difference between '_', '-' and a space."""
    letters = unicodedata.normalize("NFKD", name.strip().lower().replace("λ", "lambda"))
    return "".join("-" if c in "_ –" else c for c in letters if not unicodedata.combining(c))


def invalid(message: str, key: str | None = None) -> PydanticCustomError:
    """An error for validators to raise. `key` points at a key inside the value being validated."""
    return PydanticCustomError("fe2kind", "{message}", {"message": message, "key": key})


def to_number(value: Any) -> float:
    try:
        return Scope().number(value)
    except InputError as error:
        if isinstance(value, str) and value.isalpha():
            raise invalid(f"a number is expected, not '{value}'.") from None
        raise invalid(str(error) if isinstance(value, str) else "a number is expected.") from None


def _to_count(value: Any) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    number = to_number(value)
    if not math.isfinite(number) or abs(number - round(number)) > 1e-9:
        raise invalid(f"a whole number is expected, not {number:g}.")
    return round(number)


def _to_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


Extended = Annotated[float, BeforeValidator(to_number)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(to_number)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(to_number)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(to_number)]
Natural = Annotated[int, Field(ge=0), BeforeValidator(_to_count)]
Count = Annotated[int, Field(ge=1, le=10**15), BeforeValidator(_to_count)]
Text = Annotated[str, BeforeValidator(_to_text)]


class Settings(BaseModel):
    """Frozen settings that forgive spelling (case, '_' for '-') and refuse unknown keys with a suggestion."""

    model_config: ClassVar[ConfigDict] = ConfigDict(
        frozen=True, defer_build=True, extra="forbid", populate_by_name=True
    )

    @classmethod
    @cache
    def spellings(cls) -> dict[str, str]:
        """Each setting's folded key, and its proper spelling."""
        return {fold(field.alias or name): field.alias or name for name, field in cls.model_fields.items()}

    @model_validator(mode="before")
    @classmethod
    def _respell_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known, found = cls.spellings(), {}
        for key, value in data.items():
            proper = known.get(fold(str(key)).rstrip("-"))
            if proper is None:
                raise invalid(f"unknown key '{key}'. {suggest(str(key), known.values())}", key)
            if proper in found:
                raise invalid(f"'{proper}' is given twice.", key)
            found[proper] = value
        return found

    @field_validator("*", mode="before")
    @classmethod
    def _respell_choice(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        options = [kind for kind in (annotation, *get_args(annotation)) if get_origin(kind) is Literal]
        if not options or not isinstance(value, str) or float in get_args(annotation):
            return value
        choices = {fold(choice): choice for choice in get_args(options[0])}
        if fold(value) not in choices:
            raise invalid(f"unknown value '{value}'. {suggest(value, choices.values())}")
        return choices[fold(value)]

    @classmethod
    @cache
    def defaults(cls) -> dict[str, Any]:
        """The optional settings as a config would hold them."""
        optional = {name for name, field in cls.model_fields.items() if not field.is_required()}
        plain: dict[str, Any] = _plain(cls.model_construct().model_dump(by_alias=True, include=optional))
        return plain

    def as_config(self) -> dict[str, Any]:
        """The settings as a config would hold them, with every default filled in."""
        plain: dict[str, Any] = _plain(self.model_dump(by_alias=True))
        return plain


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value
