"""One run: its trials, its proposer and its stops. Private."""
