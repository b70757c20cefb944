"""What to work out next, and the numbering of changes. No clock and no socket, so a simulation can drive it."""

from gateway.engine.engine import Engine

__all__ = ["Engine"]
