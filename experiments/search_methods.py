"""The policy against random search and annealing, under the same masks and with equal numbers of evaluations."""

import numpy as np
import torch

import torchheng
from experiments.manual import IMAGES, publish, table
from torchheng.figures.canvas import panels, png
from torchheng.sequence_search.run import Search

METHODS, SEEDS, EVALUATIONS = ("ppo", "random", "annealing"), range(5), 9_600


def course(method: str, seed: int) -> list[float]:
    """The best cost after each round."""
    overrides = {"search.method": method, "seed": seed, "search.evaluations": EVALUATIONS}
    search, best = Search(torchheng.load_config("search_suspension", overrides)), []
    while not search.finished:
        best.append(search.play()["cost/best"])
    return best


def main() -> None:
    torch.set_num_threads(1)
    figure, (panel,) = panels(height=3.4)
    rows = []
    for method in METHODS:
        curves = np.array([course(method, seed) for seed in SEEDS])
        counts = np.linspace(0, EVALUATIONS, curves.shape[1] + 1)[1:]
        panel.semilogy(counts, np.median(curves, 0), label=method)
        panel.fill_between(counts, curves.min(0), curves.max(0), alpha=0.2)
        rows.append(
            [method, *(f"{cost:.1e}" for cost in curves[:, -1]), f"{np.median(curves[:, -1]):.1e}"]
        )
    panel.set(xlabel="sequences evaluated", ylabel="best cost")
    panel.legend(frameon=False)
    (IMAGES / "search_methods.png").write_bytes(png(figure))
    publish(
        "results.md",
        "methods",
        table(["Method", *(f"Seed {seed}" for seed in SEEDS), "Median"], rows),
    )


if __name__ == "__main__":
    main()
