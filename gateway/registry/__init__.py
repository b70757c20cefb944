"""What the notices mean. Pure: no I/O, no clock, and no dependence on the order of arrival.

It works in three steps: `order` puts the evidence in one order, `rules` applies the rules to it, and `compaction` says
which notices are still needed. One principle settles any doubt: stop on any credible word, go only on the right one.
"""

from gateway.registry.registry import Registry
from gateway.registry.rulebook import Rulebook, RuleSettings
from gateway.registry.rules.operational_halts import VenueHalt
from gateway.registry.steps import Step

__all__ = ["Registry", "RuleSettings", "Rulebook", "Step", "VenueHalt"]
