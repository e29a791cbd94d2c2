"""The system model: channels, targets, the energy detector and the checker."""
