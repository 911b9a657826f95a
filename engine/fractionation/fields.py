"""The kinds of value that model files hold, each with a message that says what is wrong."""

import math
import unicodedata
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, PlainValidator


def number(value: object, low: float, high: float, what: str = "a number") -> float:
    """Return a number from `low` to `high`. Quotes around it do no harm."""
    try:
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise ValueError
        result = float(value)
    except (ValueError, OverflowError):
        result = math.nan
    if not low <= result <= high:
        raise ValueError(f"must be {what} from {low:g} to {high:g}, not {shown(value)}")
    return result


def shown(value: object) -> str:
    text = f"{value:g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= 40 else text[:39] + "…"


def within(low: float, high: float) -> BeforeValidator:
    return BeforeValidator(lambda value: number(value, low, high))


def whole(low: int, high: int) -> BeforeValidator:
    def check(value: object) -> int:
        result = number(value, low, high, "a whole number")
        if not result.is_integer():
            raise ValueError(f"must be a whole number, not {result:g}")
        return int(result)

    return BeforeValidator(check)


def span(low: float, high: float) -> BeforeValidator:
    """A range, [least, most]. One number is a range of no width."""

    def check(value: object) -> tuple[float, float]:
        ends = value if isinstance(value, list | tuple) else (value, value)
        if len(ends) != 2:
            raise ValueError(f"must be a number or [least, most], not a list of {len(ends)}")
        least, most = (number(end, low, high) for end in ends)
        if least > most:
            raise ValueError(f"the range from {least:g} to {most:g} is empty")
        return least, most

    return BeforeValidator(check)


def _chances(value: object) -> float | tuple[float, ...]:
    if isinstance(value, list | tuple):
        return tuple(number(each, 0, 1, "a probability") for each in value)
    return number(value, 0, 1, "a probability")


def _name(text: str) -> str:
    name = " ".join(unicodedata.normalize("NFC", text).split())
    if not 0 < len(name) <= 100 or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise ValueError("must be a name of 1 to 100 printable characters")
    return name


def _word(value: Any) -> Any:
    return value.strip().casefold().replace("tumour", "tumor") if isinstance(value, str) else value


Chances = Annotated[
    float | tuple[float, ...],
    PlainValidator(_chances),
    PlainSerializer(lambda value: list(value) if isinstance(value, tuple) else value),
]
"""One probability, or one for each fraction."""
Name = Annotated[str, AfterValidator(_name)]
Span = tuple[float, float]
any_case = BeforeValidator(_word)
