"""What a seed changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

Option = TypeVar("Option")


@dataclass(frozen=True)
class Variation:
    """Draws a patient's features. With no generator, each draw gives the demo's value."""

    rng: np.random.Generator | None

    def number(self, demo: float, low: float, high: float) -> float:
        return demo if self.rng is None else float(self.rng.uniform(low, high))

    def choice(self, options: Sequence[Option]) -> Option:
        """Return one of the options; the demo takes the first. Repeat one to make it likelier."""
        return options[0 if self.rng is None else int(self.rng.integers(len(options)))]

    def near(self, demo: Sequence[float], reach: float) -> np.ndarray:
        """Return the values, each moved by up to `reach`."""
        return np.array([self.number(value, value - reach, value + reach) for value in demo])
