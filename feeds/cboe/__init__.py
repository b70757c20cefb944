"""The feeds of Cboe's exchanges."""
