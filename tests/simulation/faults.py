"""What goes wrong in one seed, besides single packets and messages. It strikes near a halt, where it can do harm."""

from feeds.market.times import HOUR, MILLISECOND, MINUTE, SECOND
from tests.simulation.features import NIGHT, VENDOR
from tests.simulation.process import CRASH_POINTS


def plan(world):
    clock, chance, days = world.clock, world.chance, world.market.days
    moments = [at for stop in world.market.stops for at in (stop.declared, stop.end) if at > days.dawn] + list(
        days.spins
    )

    def near_a_halt():
        return chance.choice(moments) + chance.choice([-MINUTE, -2 * SECOND, -MILLISECOND, -MILLISECOND, SECOND // 2])

    if chance.random() < 0.1:
        clock.at(near_a_halt(), _start_cold, world)
    else:
        clock.at(days.dawn, world.start)
    for fault in chance.choices(_FAULTS, k=chance.randint(1, 5)):
        duration = chance.choice([200 * MILLISECOND, 2 * SECOND, 8 * SECOND, 2 * MINUTE, 20 * MINUTE, 2 * HOUR])
        clock.at(min(near_a_halt(), days.end - 3 * HOUR), fault, world, duration)
    features = world.features
    if features.sometimes(NIGHT, 0.4):
        at = features.chance.choice([days.eve(20, 49), days.eve(22)])
        clock.at(at, _die_at_night, world, days.tomorrow(3, 30) - at)
    if features.sometimes(VENDOR, 0.5):
        at = min(features.chance.choice(moments) - SECOND, days.end - HOUR)
        clock.at(at, _drop_vendor, world, features.chance.choice([2 * SECOND, 20 * MINUTE]))


def _start_cold(world):
    world.clock.fault("cold start")
    world.start()


def _crash(world, duration):
    world.doom(world.chance.choice(CRASH_POINTS), duration)


def _darken(world, duration):
    wire = world.wires[world.chance.choice(list(world.wires))]
    lines = world.chance.choice([{0}, {1}, {0, 1}, {0, 1}])
    world.clock.fault("one line dark" if len(lines) == 1 else "both lines dark", wire.name)
    wire.dark |= lines
    world.clock.after(duration, wire.dark.difference_update, lines)
    world.clock.after(duration + SECOND)


def _die_at_night(world, duration):
    wire = world.wires[world.features.chance.choice(list(world.wires))]
    world.clock.fault("feed died at night", wire.name)
    wire.dark |= {0, 1}
    world.clock.after(duration, wire.dark.clear)
    world.clock.after(duration + SECOND)


def _drop_vendor(world, duration):
    world.clock.fault("vendor dropped the gateway")
    world.vendor_is_down = True
    world.clock.after(0)
    world.clock.after(duration, setattr, world, "vendor_is_down", False)


def _take_page_down(world, duration):
    if world.has_page:
        world.clock.fault("page down")
        world.page_is_down = True
        world.clock.after(duration, setattr, world, "page_is_down", False)


def _drop_gateway(world, duration):
    world.clock.fault("broker dropped the gateway")
    world.broker.drop_gateway(will=world.chance.random() < 0.5)
    world.clock.after(duration, world.reconnect)


def _drop_client(world, duration):
    world.clock.fault("broker dropped the client")
    world.broker.drop_client()
    world.clock.after(duration, world.broker.subscribe)


def _restart_broker(world, duration):
    """A broker that saves now and then comes back with what it held a while ago."""
    saved = world.chance.choice([{}, world.broker.saved()])

    def restart():
        world.clock.fault("broker came back with old retained state" if saved else "broker lost its retained state")
        world.broker.restart(saved)
        for come_back in (world.reconnect, world.broker.subscribe):
            world.clock.after(world.chance.randrange(4 * SECOND), come_back)

    world.clock.after(duration, restart)


def _stall(world, duration):
    world.clock.fault("broker stalled")
    duration = min(duration, 8 * SECOND)
    world.broker.stall(duration)
    for delay in range(SECOND, duration, 2 * SECOND):
        world.clock.after(delay)


_FAULTS = (
    _crash,
    _crash,
    _crash,
    _darken,
    _darken,
    _take_page_down,
    _drop_gateway,
    _drop_client,
    _restart_broker,
    _stall,
)
