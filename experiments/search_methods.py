"""The policy against random search and annealing, with the same masks and the same budget."""

import numpy as np
import torch

import torchheng
from experiments.manual import IMAGES, publish, table
from torchheng.figures.canvas import panels, png
from torchheng.sequence_search.run import Search

METHODS = ("ppo", "random", "annealing")
SEEDS = range(5)
EVALUATIONS = 9_600  # 150 whole rounds of 64 sequences
ONE_BLOCK = {
    "pulse.duration": "96 us",
    "search.slots": 24,
    "search.blocks": 1,
    "search.finalists": 1,
    "search.environments": 64,
}


def best_costs(method: str, seed: int) -> list[float]:
    """The best cost after each round."""
    overrides = {"search.method": method, "seed": seed, "search.evaluations": EVALUATIONS}
    overrides |= ONE_BLOCK
    search = Search(torchheng.load_config("search_suspension", overrides))
    costs = []
    while not search.finished:
        costs.append(search.play()["cost/best"])
    return costs


def main() -> None:
    # As in `torchheng search`, a fixed number of threads fixes the rounding.
    torch.set_num_threads(1)
    figure, (panel,) = panels(height=3.4)
    rows = []
    for method in METHODS:
        curves = np.array([best_costs(method, seed) for seed in SEEDS])  # (seeds, rounds)
        rounds = curves.shape[1]
        evaluations = np.linspace(0, EVALUATIONS, rounds + 1)[1:]
        panel.semilogy(evaluations, np.median(curves, 0), label=method)
        panel.fill_between(evaluations, curves.min(0), curves.max(0), alpha=0.2)

        final = curves[:, -1]
        by_seed = [f"{cost:.1e}" for cost in final]
        rows.append([method, *by_seed, f"{np.median(final):.1e}"])
    panel.set(xlabel="sequences evaluated", ylabel="best cost")
    panel.legend(frameon=False)
    (IMAGES / "search_methods.png").write_bytes(png(figure))
    seed_headers = [f"Seed {seed}" for seed in SEEDS]
    publish("results.md", "methods", table(["Method", *seed_headers, "Median"], rows))


if __name__ == "__main__":
    main()
