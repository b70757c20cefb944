"""The optional C scanner. Where `scanner` is None, Python does its work and gives the same answers."""

import os
from importlib import import_module
from typing import TYPE_CHECKING
from zlib import crc32

if TYPE_CHECKING:
    from feeds.native.interface import Scanner

SWITCH = "HALT_GATEWAY_SCANNER"


def _load() -> "tuple[Scanner | None, str]":
    if os.environ.get(SWITCH) == "python":
        return None, f"Python, as {SWITCH} asks"
    try:
        module = import_module("feeds.native._scanner")
        with open(os.path.join(os.path.dirname(__file__), "scanner.c"), "rb") as source:
            current = str(crc32(source.read())) == module.SOURCE_CRC
    except ModuleNotFoundError:
        return None, "Python, since the native one was not built; install again with a C compiler and Python's headers"
    except (ImportError, OSError) as error:
        return None, f"Python, since the native one cannot be loaded ({error}); install again"
    if not current:  # A checkout has moved on since it was installed.
        return None, "Python, since the native one was built from other source; install again"
    return module, "native"


scanner, WHICH = _load()
