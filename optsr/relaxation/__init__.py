"""The joint semidefinite relaxation, its solvers and its certificates."""
