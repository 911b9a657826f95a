"""A teacher for the network: the score's slope along each parameter, fitted to the replay.

One reward for 45 agents says little about any of them, and episodes are few. Ridge regression on
a few features finds the slopes from far fewer steps than Q-learning needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...patient.grid import Array, Indices
from .agents import AGENTS, IS_WEIGHT, REACH, STRUCTURE_OF, TARGET_AGENTS, legal_moves
from .learner import Episode
from .observation import OWN_FEATURES, PLAN_FEATURES, Observation

_NAMES = (*PLAN_FEATURES, *OWN_FEATURES)
_GROUPS = TARGET_AGENTS + 4
"""The target's agents each, and the dose and the weight of organs scored by maximum or by mean."""
_TERMS = 11
_LAG = 0.3
"""A move's effect in the next step, as a share of that in its own: solves do not converge."""
_RIDGE = 6.0
_FLAT = 0.004
"""A slope under this many points a move is not worth following."""
_ON_ORGAN = STRUCTURE_OF > 0


@dataclass(frozen=True, eq=False)
class Teacher:
    coefficients: Array
    """[group, term]"""

    @classmethod
    def fitted(cls, episodes: Sequence[Episode]) -> "Teacher":
        """Fit what an organ's moves earn on its own rows, and then all other effects."""
        features = np.stack([episode.features for episode in episodes])
        terms, groups = _terms(features[:, :-1]), _groups(features[:, :-1])
        effects = terms * np.stack([episode.moves for episode in episodes])[..., None]
        effects[:, 1:] += _LAG * effects[:, :-1]
        effects = effects.reshape(-1, len(AGENTS), _TERMS)
        groups = groups.reshape(-1, len(AGENTS))

        own = np.zeros((_GROUPS, _TERMS))
        earned = -2 * np.diff(_named(features, "points_lost"), axis=1).reshape(groups.shape)
        doses = np.flatnonzero(_ON_ORGAN & ~IS_WEIGHT)
        pairs = np.concatenate([effects[:, doses], effects[:, doses + 1]], axis=-1)
        for group in (TARGET_AGENTS, TARGET_AGENTS + 2):
            rows = groups[:, doses] == group
            own[group : group + 2] = _ridge(pairs[rows], earned[:, doses][rows]).reshape(2, -1)

        summed = np.einsum("nat,nag->ngt", effects, np.eye(_GROUPS)[groups], optimize=True)
        summed = summed.reshape(len(summed), -1)
        plan = features[:, :, 0]
        lost = _named(plan, "target_points_lost") + _named(plan, "organ_points_lost")
        rest = -5 * np.diff(lost, axis=1).ravel() - summed @ own.ravel()
        drift = plan[:, :-1, : len(PLAN_FEATURES)].reshape(len(rest), -1)
        # Hard cases swing most, and would otherwise decide the fit alone.
        trust = 1 / (0.5 + _named(plan, "target_points_lost")[:, :-1].ravel())
        design = np.column_stack([summed, drift, np.ones(len(rest))])
        shared = _ridge(design * trust[:, None], rest * trust)[: own.size]
        return cls(own + shared.reshape(own.shape))

    def slopes(self, features: Array) -> Array:
        """Return the points that a move up earns, for features[..., agent, feature]."""
        return (_terms(features) * self.coefficients[_groups(features)]).sum(axis=-1)

    def moves(self, features: Array) -> Indices:
        slopes = self.slopes(features)
        legal = legal_moves(np.rint(_named(features, "position") * REACH))
        up, down = (slopes > _FLAT) & legal[..., 2], (slopes < -_FLAT) & legal[..., 0]
        return up.astype(np.intp) - down

    def __call__(self, seen: Observation) -> Indices:
        return self.moves(seen.features)

    def constant(self, episodes: Sequence[Episode]) -> Indices:
        """Return the moves that earn most from the starting plan, on average over the cases."""
        slopes = self.slopes(np.stack([episode.features[0] for episode in episodes]))
        cases = np.sum([episode.present for episode in episodes], axis=0)
        mean = slopes.sum(axis=0) / np.maximum(cases, 1)
        return (np.sign(mean) * (np.abs(mean) > _FLAT)).astype(np.intp)


def _named(features: Array, name: str) -> Array:
    return features[..., _NAMES.index(name)]


def _groups(features: Array) -> Indices:
    by_mean = _named(features, "by_mean") > 0
    return np.where(_ON_ORGAN, TARGET_AGENTS + IS_WEIGHT + 2 * by_mean, np.arange(len(AGENTS)))


def _terms(features: Array) -> Array:
    """Return [..., agent, term]. A slope is linear in these."""
    seen = dict(zip(_NAMES, np.moveaxis(features, -1, 0), strict=False))
    position, one = seen["position"], np.ones_like(seen["position"])
    cold, spare = -np.tanh(seen["d99_spare"]), np.tanh(seen["d95_spare"])
    target = (
        *(one, position, seen["partner_position"], cold, spare),
        np.tanh(seen["d95_spare_highest"]),
        np.tanh(4 * seen["hi_excess"]),
        np.tanh(8 * seen["ci_shortfall"]),
        seen["target_points_lost"] - 0.7,
        seen["organ_points_lost"] - 0.5,
        np.maximum(cold, 0),
    )
    # A row pays steeply between its zero and its goal, and slightly from there to its best.
    steep = (seen["excess"] > 0) * (seen["excess"] < 3) * one
    slight = (seen["excess"] <= 0) * (seen["points_lost"] > 0.002) * seen["points"]
    overlap = seen["overlap"]
    organ = (
        *(one, position, seen["partner_position"], cold, steep, steep * seen["points"], slight),
        *(overlap, overlap * position, overlap * seen["partner_position"], seen["nearness"]),
    )
    # A limit that no dose reaches does nothing, until a move or two brings it down.
    active = np.tanh(3 * np.maximum(seen["over_limit"] + 0.25 * ~IS_WEIGHT, 0))
    scale = np.where(_ON_ORGAN, active * (seen["points"] > 0), 1)
    # One move changes a small weight by a larger factor than a large one.
    scale = scale * np.where(IS_WEIGHT, 1.5 / (position + 1.5), 1)
    terms = np.where(_ON_ORGAN[:, None], np.stack(organ, -1), np.stack(target, -1))
    return (terms * scale[..., None]).astype(np.float32)


def _ridge(design: Array, wanted: Array) -> Array:
    design = design.astype(float)
    return np.linalg.solve(design.T @ design + _RIDGE * np.eye(design.shape[1]), design.T @ wanted)
