"""The one error that bad input raises, and other errors in words for its messages."""

import os


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and, where there is one, the mend."""


def cause_of(error: OSError) -> str:
    """The system's own words, without the address that asyncio adds to them."""
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "timed out"


def cause_and_place(message: str) -> tuple[str, str]:
    """The two parts of a validation error of msgspec's. The place is empty at the top level."""
    cause, _, place = message.partition(" - at `$.")
    return cause, place.removesuffix("`")
