"""JSON for the published types."""

from functools import cache, lru_cache
from typing import Any, TypeVar

import msgspec

from haltstate.timestamp import Timestamp

T = TypeVar("T")


@lru_cache(maxsize=64, typed=True)  # The states of a burst share their times.
def encode_hook(value: object) -> str:
    if isinstance(value, Timestamp):
        return str(value)
    raise NotImplementedError(f"{type(value).__name__} has no JSON form")


def decode_hook(kind: type, value: object) -> Timestamp:
    if kind is Timestamp and isinstance(value, str):
        return Timestamp.parse(value)
    raise TypeError(f"expected an RFC 3339 time, got {value!r}")


_ENCODER = msgspec.json.Encoder(enc_hook=encode_hook)


def encode(message: object) -> bytes:
    return _ENCODER.encode(message)


def decode(payload: bytes | bytearray | str, kind: type[T]) -> T:
    """Raises `msgspec.DecodeError`. Fields that this version does not know are ignored."""
    message: T = _decoder(kind).decode(payload)  # type: ignore[arg-type]
    return message


@cache
def _decoder(kind: type) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(kind, dec_hook=decode_hook)
