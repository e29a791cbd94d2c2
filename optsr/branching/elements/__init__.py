"""Branching on single phases too. It can close any gap, but its nodes are dense in the elements."""
