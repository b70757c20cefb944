"""Runs the configured sources, and says how well each one and each listing market is heard."""
