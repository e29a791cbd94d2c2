"""Many runs at once: comparisons, sweeps and link simulations."""
