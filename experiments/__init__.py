"""The studies and benchmarks behind the docs. Run each as `python -m experiments.NAME`."""
