"""History and explanations, each worked out in a process of its own.

A thread would hold the interpreter lock against the feeds for as long as the question took, and could not be stopped.
"""

import asyncio
import pickle
import subprocess
import sys
from pathlib import Path

import structlog

from gateway.web import audit_process
from gateway.web.replies import Refusal

AT_ONCE = 2
WAITING = 16
SECONDS = 60.0

_ROOT = Path(__file__).parents[2]  # `-m` looks here first, so the worker runs this very code.

log = structlog.get_logger()


class Past:
    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(AT_ONCE)
        self._asked = 0

    async def ask(self, question: audit_process.Question) -> bytes:
        if self._asked >= AT_ONCE + WAITING:
            raise Refusal(503, "busy", f"{self._asked} questions about the past are waiting", {"Retry-After": "5"})
        self._asked += 1
        try:
            async with asyncio.timeout(SECONDS), self._turns:
                status, answer, errors = await _work(pickle.dumps(question))
        except TimeoutError:
            message = f"no answer in {SECONDS:g} s; name a symbol, or use the command line, which has no limit"
            raise Refusal(503, "timeout", message) from None
        finally:
            self._asked -= 1
        if status == 0:
            return answer
        if status == audit_process.TOO_MANY:
            raise Refusal(422, "too_many", answer.decode())
        if status == audit_process.UNREADABLE:
            raise Refusal(503, "journal_unreadable", answer.decode())
        log.error("a question about the past failed", status=status, stderr=errors[-4000:].decode(errors="replace"))
        raise Refusal(500, "internal_error", "the question could not be answered; see the gateway's log")


async def _work(question: bytes) -> tuple[int, bytes, bytes]:
    # uvloop's own subprocesses come of fork(), which stalls a large daemon. Popen uses vfork().
    pipe = subprocess.PIPE
    process = subprocess.Popen(
        [sys.executable, "-m", audit_process.__name__], stdin=pipe, stdout=pipe, stderr=pipe, cwd=_ROOT
    )
    try:
        answer, errors = await asyncio.to_thread(process.communicate, question)
    finally:
        process.kill()
    return process.returncode, answer, errors
