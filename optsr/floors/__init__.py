"""The mean rate and channel errors, as floors on the received signals that move with the design."""
