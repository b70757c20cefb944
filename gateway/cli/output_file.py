"""A file that a command writes. It appears whole, and replaces only an earlier one of its kind."""

from collections.abc import Iterable
from pathlib import Path

from feeds.errors import InputError


def check_target(target: Path, beginning: bytes, kind: str) -> None:
    """A slip on the command line must not cost an input or a journal."""
    try:
        if not target.parent.is_dir():
            raise InputError(f"{target.parent} is not a directory; make it first")
        if target.exists() and not (target.is_file() and _head(target, len(beginning)) in (b"", beginning)):
            raise InputError(f"{target} exists and is not {kind}; choose another name")
    except OSError as error:
        raise _unwritable(target, error) from None


def write_whole(target: Path, blocks: Iterable[bytes]) -> None:
    from gateway.journal.database import draft_of

    try:
        with draft_of(target) as draft:
            with draft.open("wb") as file:
                file.writelines(blocks)
            draft.replace(target)
    except OSError as error:
        raise _unwritable(target, error) from None


def _head(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _unwritable(target: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {target}: {error.strerror}; check its permissions and free space")
