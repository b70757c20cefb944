"""A TCP client's heartbeats, without which its server ends the session."""

import asyncio


async def send_heartbeats(writer: asyncio.StreamWriter, heartbeat: bytes, seconds: float) -> None:
    while True:
        await asyncio.sleep(seconds)
        if writer.is_closing():
            return
        writer.write(heartbeat)
