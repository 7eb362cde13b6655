"""Many runs of one bench: sweeps, tolerance budgets and datasets."""
