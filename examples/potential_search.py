"""Garnier's table of potentials by grid search, and the steps at which one of them loses."""

import sys

import matplotlib.pyplot as plt

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

walk = rareest.problems.gaussian_walk()
grid = [
    {
        "potential": [rareest.IncrementPotential()],
        "potential__alpha": [0, 0.8, 1, 1.2, 1.4, 1.7, 2, 3],
    },
    {"potential": [rareest.ValuePotential(0.22), rareest.LearnedPotential(), "auto"]},
]
search = rareest.GridSearch(rareest.InteractingParticles(), grid, n_runs=int(20 * SIZE)).fit(walk)
results = search.cv_results_
for params, variance, status in zip(
    results["params"], results["relative_variance"], results["status"], strict=True
):
    print(f"n·Var = {1e4 * variance * walk.reference**2:8.2e}  {status:10}  {params}")
print("Winner:", search.best_params_, search.estimate())

value = rareest.InteractingParticles(
    n_particles=int(500_000 * SIZE), potential=rareest.ValuePotential(0.22), store_paths=True
)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
rareest.GridSearchDisplay.from_estimator(search, "potential__alpha", ax=left)
rareest.VarianceDisplay.from_estimator(value.fit(walk), ax=right)
right.set_title("ValuePotential(0.22)")

figure.savefig("potential_search.png", dpi=90)
