"""Independent draws: Monte Carlo, importance sampling and the cross-entropy method."""
