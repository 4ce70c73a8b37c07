"""The search that every estimator shares: its unknowns, its descent and its solution."""
