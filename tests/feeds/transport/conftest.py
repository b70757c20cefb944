import uvloop


def pytest_asyncio_loop_factories():
    """The daemon's loop, which treats sockets differently from asyncio's own."""
    return {"uvloop": uvloop.new_event_loop}
