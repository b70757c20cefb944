"""The HTTP API, its event stream and the board."""
