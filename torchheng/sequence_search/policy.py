"""A policy trained by sb3-contrib's MaskablePPO. This module needs the `rl` extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from torchheng.sequence_search.environment import SequenceEnvironment
from torchheng.sequence_search.strategies import Judge

# The cost is known only at the end, so each slot earns a share of _ALIVE_REWARD while the target
# average is within reach. Staying so throughout is worth as much as a tenfold lower cost.
_ALIVE_REWARD = 1.0
_DECADE_REWARD = 1.0
_COST_FLOOR = 1e-14  # an exact solution would earn an infinite reward

# The budget allows few updates, so steps are larger than the library's default of 3e-4, and each
# round's episodes are reused only a few times, since new ones are cheap.
_LEARNING_RATE = 1e-3
_EPOCHS = 3
_DISCOUNT = 1.0  # every episode has the same length, and its first slot matters as its last does
_GAE_LAMBDA = 0.9  # an action is credited with what follows over about 1 / (1 − λ) slots
_ENTROPY_BONUS = 0.1  # only the best sequence ever seen counts, so the policy should keep exploring
_SMALLEST_MINIBATCH = 4  # advantages are normalised within a minibatch, which takes a few samples

_LOGGED = ("entropy_loss", "value_loss", "approx_kl")


class _Adapter(VecEnv):
    """The batched environment as stable-baselines3 expects one. An episode is one sequence."""

    def __init__(self, environment: SequenceEnvironment, judge: Judge) -> None:
        self.environment = environment
        self.judge = judge
        self.render_mode = None
        self.reference: float | None = None
        """The median of −log₁₀(cost) in the first round."""
        feature_shape = environment.observation().shape[1:]
        features = spaces.Box(-np.inf, np.inf, feature_shape, np.float32)
        actions = spaces.Discrete(environment.mask.shape[1])
        super().__init__(environment.size, features, actions)

    def _observation(self) -> np.ndarray:
        return self.environment.observation().float().numpy()

    def _decades_saved(self) -> Tensor:
        """How far each finished sequence's cost is below that of an untrained policy."""
        decades = -self.judge().clamp(min=_COST_FLOOR).log10()
        # The reference keeps the rewards near zero, whatever the size of the problem's costs.
        if self.reference is None:
            self.reference = float(decades.median())
        return decades - self.reference

    def reset(self) -> np.ndarray:
        self.environment.reset()
        return self._observation()

    def step_async(self, actions: np.ndarray) -> None:
        self.environment.step(torch.as_tensor(actions))

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        environment = self.environment
        reward = torch.where(environment.alive, _ALIVE_REWARD / environment.slots, 0.0)
        done = environment.done
        if done:
            reward = reward + _DECADE_REWARD * self._decades_saved()
            # The library expects a finished episode to start again by itself.
            environment.reset()
        dones = np.full(self.num_envs, done)
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        return self._observation(), reward.float().numpy(), dones, infos

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        # The one method that the library calls is `action_masks`.
        return list(self.environment.mask.numpy())

    def has_attr(self, attr_name: str) -> bool:
        return attr_name == "action_masks"

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name)] * self.num_envs

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs

    def close(self) -> None:
        """There is nothing to release."""


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """The library draws from the global generators, which are put back afterwards."""
    before = np.random.get_state()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        np.random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(before)


def _minibatch_size(transitions: int) -> int:
    """Half of a round if it splits into equal halves that are large enough, or else all of it."""
    half, remainder = divmod(transitions, 2)
    if remainder == 0 and half >= _SMALLEST_MINIBATCH:
        return half
    return transitions


class PolicySearch:
    """A `Strategy` whose round is one episode in each environment, then an update of the policy."""

    def __init__(self, environment: SequenceEnvironment, judge: Judge, seed: int) -> None:
        self.adapter = _Adapter(environment, judge)
        self.transitions = environment.size * environment.slots  # in a round
        with _seeded(seed):
            self.model = MaskablePPO(
                "MlpPolicy",
                self.adapter,
                learning_rate=_LEARNING_RATE,
                n_steps=environment.slots,
                batch_size=_minibatch_size(self.transitions),
                n_epochs=_EPOCHS,
                gamma=_DISCOUNT,
                gae_lambda=_GAE_LAMBDA,
                ent_coef=_ENTROPY_BONUS,
                device="cpu",
            )
        # A logger without outputs only keeps the latest values, for `play` to read.
        self.model.set_logger(Logger(None, []))

    def play(self, seed: int, progress: float) -> dict[str, float]:
        """Play one round and learn from it, and give the update's losses."""
        with _seeded(seed):
            self.model.learn(self.transitions, log_interval=None)  # type: ignore[arg-type]
        logged = self.model.logger.name_to_value
        return {f"policy/{name}": float(logged[f"train/{name}"]) for name in _LOGGED}

    def state(self) -> dict[str, Any]:
        """The network, its optimiser and the rewards' reference, for the checkpoint."""
        policy = self.model.policy
        return {
            "policy": policy.state_dict(),
            "optimizer": policy.optimizer.state_dict(),
            "reference": self.adapter.reference,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The inverse of `state`."""
        self.model.policy.load_state_dict(state["policy"])
        self.model.policy.optimizer.load_state_dict(state["optimizer"])
        self.adapter.reference = state["reference"]
