"""Topic names."""

import re
from urllib.parse import quote, unquote

_PREFIX = re.compile(r"[\w.-]+(/[\w.-]+)*", re.ASCII)


class Topics:
    """The topics of one gateway."""

    def __init__(self, prefix: str = "halts") -> None:
        if not _PREFIX.fullmatch(prefix):
            raise ValueError(f'"{prefix}" is not a topic prefix; use letters, digits, "_", "." and "-", split by "/"')
        self.prefix = prefix
        self.gateway = f"{prefix}/v1/gateway"
        self.market = f"{prefix}/v1/market"
        self.snapshot = f"{prefix}/v1/snapshot"
        self._state = f"{prefix}/v1/state/"
        self.all_states = self._state + "+"

    def state(self, symbol: str) -> str:
        return self._state + (symbol if symbol.isascii() and symbol.isalnum() else quote(symbol, safe=""))

    def symbol(self, topic: str) -> str | None:
        """The symbol whose state this topic carries, if it carries one."""
        name = topic.removeprefix(self._state)
        return unquote(name) if topic.startswith(self._state) and name and "/" not in name else None
