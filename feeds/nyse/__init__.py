"""The feeds of NYSE's exchanges."""
