"""Compiled building blocks that know nothing of the model."""
