"""The user's own line for the received signal, in a small part of MATLAB's syntax. It is parsed, never executed."""
