"""Secrets come from the environment or a file, never from the config itself. No error here quotes one."""

import os
import re
from pathlib import Path

from feeds.errors import InputError

MAX_SECRET_BYTES = 64 * 1024

_VARIABLE = re.compile(r"[A-Z_][A-Z0-9]{0,15}(_[A-Z0-9]{0,15})*")


def read_secret(env: str | None, file: Path | None) -> str | None:
    """The secret that a pair of `X_env` and `X_file` settings points to, or None when neither is set."""
    if env is not None and file is not None:
        raise InputError(f"a secret is to come from both {_name(env)} and the file {file}; set only one")
    if env is not None:
        place, secret = _name(env), os.environ.get(env)
        if secret is None:
            raise InputError(f"{place} is not set; export it with the secret as its value")
    elif file is not None:
        place, secret = f"the secret file {file}", _read(file)
    else:
        return None
    secret = secret.strip()
    if not secret:
        raise InputError(f"{place} is empty; put the secret in it")
    if not secret.isprintable():  # An HTTP library would refuse it later, and quote it in the error.
        raise InputError(f"{place} holds several lines or a control character; it must hold the secret alone")
    return secret


def _name(env: str) -> str:
    # People paste the secret itself where the variable's name belongs.
    if env in os.environ or _VARIABLE.fullmatch(env):
        return f"the environment variable {env}"
    return "the environment variable that an _env setting names"


def _read(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_SECRET_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the secret file {file}: {error.strerror}") from None
    if len(data) > MAX_SECRET_BYTES:
        raise InputError(f"the secret file {file} is over {MAX_SECRET_BYTES} bytes; it must hold the secret alone")
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"the secret file {file} is not text; save it as UTF-8") from None
