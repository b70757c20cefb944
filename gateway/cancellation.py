"""Stopping a task whose cancellation was lost on the way."""

import asyncio


def raise_if_cancelled() -> None:
    """Call it after awaiting a library, in a task that would otherwise go on for ever.

    Python 3.11's `wait_for`, which aiomqtt and redis use, loses a cancellation that comes together with the answer.
    Other libraries lose one while they close, or raise an error of their own in its place.
    """
    task = asyncio.current_task()
    if task is not None and task.cancelling():
        raise asyncio.CancelledError
