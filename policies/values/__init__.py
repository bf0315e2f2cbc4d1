"""Value functions of calendars, kept so that any period's offers can be scored without sampling.

Stock distributions go forward in time and values go backward. The expected revenue of a calendar
with period t changed is then one inner product of the two.
"""

import contextlib

from calendar_env.errors import TooLargeError
from calendar_env.instance import Instance
from policies.values.items import ItemRecursion
from policies.values.joint import JointRecursion

Recursion = ItemRecursion | JointRecursion


def recursion_for(instance: Instance, coarse: bool = False) -> Recursion | None:
    """The recursion that fits the instance's substitution, or None if it would be too large."""
    if instance.separates:
        return ItemRecursion(instance, coarse)
    with contextlib.suppress(TooLargeError):
        return JointRecursion(instance, coarse)
    return None
