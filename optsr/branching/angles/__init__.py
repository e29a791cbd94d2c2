"""Branching on the angles between received signals. A node costs as little as the root, on any surface."""
