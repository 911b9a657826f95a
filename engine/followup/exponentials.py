"""Functions of tumor size as exact sums of exponentials.

A function is its coefficients on the rates g that its epoch needs. A belief is the other half of
the dot product: the expectation of exp(-g s) for each of those rates.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .model import ACTIONS, MAMMOGRAM, WAIT, FollowupModel, Tumor

Array = NDArray[np.float64]
Key = tuple[int, int, int, int]
"""A rate, as multiples of: each action's detection_per_mm, death_per_mm, life_loss_per_mm."""

_ONE: Key = (0, 0, 0, 0)
_LIFE: Key = (0, 0, 0, 1)


def _times(key: Key, action: str, deaths: int = 0) -> Key:
    """Multiply by the chance that the action misses the tumor, and that it does not kill."""
    return key[0] + (action == WAIT), key[1] + (action == MAMMOGRAM), key[2] + deaths, key[3]


@dataclass(frozen=True)
class _Basis:
    index: dict[Key, int]
    keys: Array
    carried: dict[str, NDArray[np.intp]]
    """For each action, where each term of the next epoch lands in this one."""


@lru_cache(maxsize=128)
def _basis(decisions_left: int, deaths: int) -> _Basis:
    index = {_ONE: 0, _LIFE: 1}
    carried = {}
    if decisions_left:
        later = _basis(decisions_left - 1, deaths).index
        for action in ACTIONS:
            moved = [_times(key, action, deaths) for key in later]
            for key in (_times(_ONE, action), _times(_LIFE, action), *moved):
                index.setdefault(key, len(index))
            carried[action] = np.array([index[key] for key in moved])
    return _Basis(index, np.array(list(index), float), carried)


class ExponentialSizes:
    """One tumor's sizes, where growth and both sensitivities are exponential."""

    def __init__(self, model: FollowupModel, tumor: Tumor) -> None:
        self._deaths = int(tumor.death_per_mm > 0)
        self._bases = [_basis(left, self._deaths) for left in range(model.decisions, -1, -1)]
        per_mm = [model.detection(action).detection_per_mm for action in ACTIONS]
        units = np.array([*per_mm, tumor.death_per_mm, tumor.life_loss_per_mm], float)
        self._rates = [basis.keys @ units for basis in self._bases]
        # Growth maps exp(-g s) to exp(-g s) lambda / (lambda + g): Proposition 3.2, corrected.
        self._growth = [1 / (1 + tumor.mean_growth_mm * rates) for rates in self._rates]

    def one(self, t: int) -> Array:
        return self._term(t, _ONE)

    def life(self, t: int) -> Array:
        return self._term(t, _LIFE)

    def missed(self, t: int, action: str) -> Array:
        return self._term(t, _times(_ONE, action))

    def missed_and_spared(self, t: int, action: str) -> Array:
        return self._term(t, _times(_ONE, action, self._deaths))

    def life_if_found(self, t: int, action: str) -> Array:
        return self.life(t) - self._term(t, _times(_LIFE, action))

    def new_tumor(self, t: int) -> Array:
        return self._growth[t]

    def backward(self, t: int, action: str, functions: Array) -> Array:
        result = np.zeros((len(functions), len(self._rates[t])))
        result[:, self._bases[t].carried[action]] = functions * self._growth[t + 1]
        return result

    def forward(self, t: int, action: str, beliefs: Array) -> Array:
        return beliefs[:, self._bases[t].carried[action]] * self._growth[t + 1]

    def witnesses(self, t: int, functions: Array) -> Array:
        # A sum of c exp(-g s) is s^2 times the Laplace transform of the sum of c max(x - g, 0).
        # That broken line is nowhere negative if its corners and its last slope are not.
        order = np.argsort(self._rates[t])
        slopes = np.cumsum(functions[:, order], axis=1)
        corners = np.cumsum(slopes[:, :-1] * np.diff(self._rates[t][order]), axis=1)
        return np.hstack([slopes[:, -1:], corners])

    def _term(self, t: int, key: Key) -> Array:
        result = np.zeros(len(self._rates[t]))
        result[self._bases[t].index[key]] = 1
        return result
