"""Figures read from a DVH, written as planners write them: D95%, D0.1cc, V20Gy."""

import re
from dataclasses import dataclass, replace
from typing import Literal, Protocol

from ..errors import InputError

MetricKind = Literal[
    "dose_at_percent", "dose_at_cc", "percent_at", "cc_at", "mean", "min", "max", "geud", "ci", "hi"
]

NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
CONFORMITY_PERCENT = 95.0

_PLAIN: dict[str, MetricKind] = {"mean": "mean", "min": "min", "max": "max", "hi": "hi"}
_EXAMPLES = "D95%, D0.1cc, V20Gy, V20Gy[cc], V95%, Dmean, Dmin, Dmax, gEUD(a=8), CI or HI"


class DvhLike(Protocol):
    """What a metric reads. `Dvh` is one; training code may bring a faster one."""

    @property
    def mean_gy(self) -> float: ...
    @property
    def min_gy(self) -> float: ...
    @property
    def max_gy(self) -> float: ...
    @property
    def volume_cc(self) -> float: ...
    def dose_at_percent(self, percent: float, /) -> float: ...
    def dose_at_cc(self, volume_cc: float, /) -> float: ...
    def percent_at(self, dose_gy: float, /) -> float: ...
    def cc_at(self, dose_gy: float, /) -> float: ...
    def geud(self, a: float, /) -> float: ...


@dataclass(frozen=True)
class Metric:
    kind: MetricKind
    argument: float = 0.0
    """The percent or cc of a Dx, the dose of a Vx or CI, or the exponent of a gEUD."""
    relative: bool = False
    """The dose in `argument` is a percentage of the prescription, not Gy."""

    @classmethod
    def parse(cls, text: str) -> "Metric":
        """Read a metric, in any letter case and spacing."""
        plain = re.sub(r"[\s_]|\(rbe\)", "", text.casefold()).replace("cm3", "cc")
        if kind := _PLAIN.get(plain.removeprefix("d").removesuffix("dose")):
            return cls(kind)
        if found := re.fullmatch(rf"d({NUMBER})(%|cc|)", plain):
            amount = parse_number(found[1])
            if found[2] != "cc" and amount > 100:
                raise InputError(f"{text!r}: a volume is at most 100%.")
            return cls("dose_at_cc" if found[2] == "cc" else "dose_at_percent", amount)
        if found := re.fullmatch(rf"(v|ci)({NUMBER})(%|gy|cgy|)(?:in|\[|\()?(cc|%|)[\])]?", plain):
            dose = parse_number(found[2]) / (100 if found[3] == "cgy" else 1)
            if not found[3] and (found[1] == "ci" or dose > 80):
                raise InputError(f"{text!r} is ambiguous: give the dose with Gy or with %.")
            kind = "ci" if found[1] == "ci" else "cc_at" if found[4] == "cc" else "percent_at"
            return cls(kind, dose, found[3] == "%")
        if plain == "ci":
            return cls("ci", CONFORMITY_PERCENT, relative=True)
        if found := re.fullmatch(rf"g?eud(?:\(?(?:a=)?(-?{NUMBER})\)?)?", plain):
            exponent = parse_number(found[1] or "1")
            if exponent == 0:
                raise InputError(f"{text!r}: the exponent cannot be 0.")
            return cls("geud", exponent)
        raise InputError(f"{text!r} is no metric. Write it like {_EXAMPLES}.")

    def __str__(self) -> str:
        number = f"{self.argument:.10g}"
        dose = number + ("%" if self.relative else "Gy")
        return {
            "dose_at_percent": f"D{number}%",
            "dose_at_cc": f"D{number}cc",
            "percent_at": f"V{dose}",
            "cc_at": f"V{dose}[cc]",
            "geud": f"gEUD(a={number})",
            "ci": "CI" if dose == f"{CONFORMITY_PERCENT:g}%" else f"CI{dose}",
            "hi": "HI",
        }.get(self.kind, f"D{self.kind}")

    @property
    def unit(self) -> str:
        """The unit of the value: "Gy", "%", "cc", or "" for an index."""
        return {"percent_at": "%", "cc_at": "cc", "ci": "", "hi": ""}.get(self.kind, "Gy")

    def absolute(self, prescription_gy: float | None) -> "Metric":
        """Return the metric with its dose in Gy."""
        if not self.relative:
            return self
        if not prescription_gy:
            raise InputError(f"{self} needs a prescription.")
        return replace(
            self, argument=round(self.argument * prescription_gy / 100, 6), relative=False
        )

    def value(
        self, dvh: DvhLike, prescription_gy: float | None = None, body: DvhLike | None = None
    ) -> float:
        """Read the metric. V95% and CI need the prescription, and CI the DVH of the body too."""
        argument = self.absolute(prescription_gy).argument
        match self.kind:
            case "mean" | "min" | "max":
                return getattr(dvh, f"{self.kind}_gy")
            case "hi":  # ICRU 83. A median of no dose counts as the worst, a spread of 100%.
                median = dvh.dose_at_percent(50)
                spread = dvh.dose_at_percent(2) - dvh.dose_at_percent(98)
                return spread / median if median > 0 else 1.0
            case "ci":  # Paddick: the share of the target in the isodose, times the reverse.
                if body is None:
                    raise InputError("The conformity index needs a body contour.")
                covered = dvh.cc_at(argument)
                treated = max(body.cc_at(argument), covered)
                return covered**2 / (dvh.volume_cc * treated) if covered else 0.0
            case _:
                return getattr(dvh, self.kind)(argument)


def parse_number(text: str) -> float:
    """Read a match of `NUMBER`, with a decimal point or comma."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{text!r} is ambiguous: write it without the comma, or with a point.")
    number = float(text.replace(",", "."))
    if abs(number) > 1e6:
        raise InputError(f"{text} is too large.")
    return number
