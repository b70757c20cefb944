"""What the notices mean. Pure: no I/O, no clock, and no dependence on the order of arrival.

The rules are lettered as in docs/rules.md. One principle settles any doubt: stop on any credible word, go only on
the right one.
"""

from gateway.registry.calendar import Calendar, Hours
from gateway.registry.operational import VenueHalt
from gateway.registry.registry import Registry
from gateway.registry.rulebook import Rulebook, RuleSettings
from gateway.registry.steps import Step

__all__ = ["Calendar", "Hours", "Registry", "RuleSettings", "Rulebook", "Step", "VenueHalt"]
