"""The episodes that workers play. A task depends on its arguments alone."""

import threading
from dataclasses import dataclass

import numpy as np
import torch
from pettingzoo import ParallelEnv

from ...errors import InputError
from ...patient.grid import Array
from .agents import legal_moves
from .baselines import Policy, constant_policy, greedy_policy, random_policy
from .environment import PlanningEnv, actions_of, stacked
from .learner import Episode
from .network import AgentNetwork, NetworkPolicy, Size
from .patients import Patient, tuning_of
from .teacher import Teacher

_ALONE = threading.Lock()
"""A cluster's worker may have several threads, and a problem's buffers serve one at a time."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A network as plain arrays, to send to a worker."""

    size: Size
    arrays: dict[str, Array]

    @classmethod
    def of(cls, network: AgentNetwork) -> "Snapshot":
        return cls(network.size, {k: v.numpy().copy() for k, v in network.state_dict().items()})

    def network(self) -> AgentNetwork:
        with torch.random.fork_rng(devices=[]):
            network = AgentNetwork(self.size)
        network.load_state_dict({k: torch.tensor(v) for k, v in self.arrays.items()})
        return network.eval()


Player = Snapshot | Teacher | np.ndarray | str
"""A network, the teacher, constant moves, "greedy" or "random"."""


def play(environment: ParallelEnv, policy: Policy, epsilon: float, seed: int) -> Episode:
    """Play one episode. Each agent takes a random legal move with probability `epsilon`."""
    random = np.random.default_rng(seed)
    observations, infos = environment.reset(seed=seed)
    first = environment.agents[0]
    seen, scores, moves, rewards = [stacked(observations)], [infos[first]["score"]], [], []
    while environment.agents:
        legal = legal_moves(seen[-1].positions)
        explored = (random.random(legal.shape) * legal).argmax(axis=1) - 1
        chosen = np.where(random.random(len(legal)) < epsilon, explored, policy(seen[-1]))
        moves.append(chosen * legal[np.arange(len(legal)), chosen + 1] * seen[-1].present)
        observations, reward, _, _, infos = environment.step(
            actions_of(moves[-1], environment.agents)
        )
        seen.append(stacked(observations))
        rewards.append(reward[first])
        scores.append(infos[first]["score"])
    return Episode(
        np.array([s.dvhs for s in seen], np.float16),
        np.array([s.features for s in seen]),
        seen[0].present,
        np.array(moves, np.int8),
        np.array(rewards),
        np.array(scores),
    )


def fault_of(patient: Patient) -> str:
    """Prepare a patient. Return why it cannot be trained on, or nothing."""
    with _ALONE:
        try:
            tuning_of(patient).start()
        except InputError as error:
            return str(error)
    return ""


def episode_of(patient: Patient, player: Player, epsilon: float, seed: int) -> Episode:
    with _ALONE:
        return play(PlanningEnv([tuning_of(patient)]), _policy(player, seed), epsilon, seed)


def _policy(player: Player, seed: int) -> Policy:
    if isinstance(player, Snapshot):
        return NetworkPolicy(player.network())
    if isinstance(player, np.ndarray):
        return constant_policy(player)
    if isinstance(player, str):
        return {"greedy": greedy_policy, "random": random_policy(seed)}[player]
    return player
