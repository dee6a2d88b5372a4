"""Independent draws: Monte Carlo, importance sampling, cross-entropy and active learning."""
