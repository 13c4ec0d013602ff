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

from torchheng.sequence_search.environment import SequenceEnvironment
from torchheng.sequence_search.strategies import Judge

_ALIVE_REWARD = 1.0  # over a whole episode that stays within reach of the target average
_DECADE_REWARD = 1.0


class _Adapter(VecEnv):
    """The batched environment as stable-baselines3 expects one. An episode earns for each decade of cost it saves."""

    def __init__(self, environment: SequenceEnvironment, judge: Judge) -> None:
        self.environment, self.judge, self.render_mode = environment, judge, None
        self.reference: float | None = None
        features = spaces.Box(-np.inf, np.inf, environment.observation().shape[1:], np.float32)
        super().__init__(environment.size, features, spaces.Discrete(environment.mask.shape[1]))

    def reset(self) -> np.ndarray:
        self.environment.reset()
        return self.environment.observation().float().numpy()

    def step_async(self, actions: np.ndarray) -> None:
        self.environment.step(torch.as_tensor(actions))

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        environment = self.environment
        reward, done = environment.alive * (_ALIVE_REWARD / environment.slots), environment.done
        if done:
            decades = -self.judge().clamp(min=1e-14).log10()
            self.reference = float(decades.median()) if self.reference is None else self.reference
            reward = reward + _DECADE_REWARD * (decades - self.reference)
        observation = self.reset() if done else environment.observation().float().numpy()
        return (
            observation,
            reward.float().numpy(),
            np.full(self.num_envs, done),
            [{}] * self.num_envs,
        )

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        return list(
            self.environment.mask.numpy()
        )  # the one method that the library calls is `action_masks`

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
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        np.random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(before)


class PolicySearch:
    """A round is one episode in each environment, then an update of the policy."""

    def __init__(self, environment: SequenceEnvironment, judge: Judge, seed: int) -> None:
        self.adapter, self.steps = (
            _Adapter(environment, judge),
            environment.size * environment.slots,
        )
        with _seeded(seed):
            self.model = MaskablePPO(
                "MlpPolicy",
                self.adapter,
                learning_rate=1e-3,
                n_steps=environment.slots,
                batch_size=self.steps // 2
                if self.steps % 2 == 0 and self.steps >= 8
                else self.steps,
                n_epochs=3,
                gamma=1.0,
                gae_lambda=0.9,
                ent_coef=0.1,
                device="cpu",
            )
        self.model.set_logger(Logger(None, []))

    def play(self, seed: int, progress: float) -> dict[str, float]:
        with _seeded(seed):
            self.model.learn(self.steps, log_interval=None)  # type: ignore[arg-type]
        curves = self.model.logger.name_to_value
        return {
            f"policy/{name}": float(curves[f"train/{name}"])
            for name in ("entropy_loss", "value_loss", "approx_kl")
        }

    def state(self) -> dict[str, Any]:
        policy = self.model.policy
        return {
            "policy": policy.state_dict(),
            "optimizer": policy.optimizer.state_dict(),
            "reference": self.adapter.reference,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.model.policy.load_state_dict(state["policy"])
        self.model.policy.optimizer.load_state_dict(state["optimizer"])
        self.adapter.reference = state["reference"]
