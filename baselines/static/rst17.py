"""The calendar of a linear approximation of values."""

from calendar_env.files.loading import Source, load_instance
from calendar_env.policy import StaticPolicy
from policies.search.linear_values import linear_values


class LinearValues(StaticPolicy):
    """`rst17`: the static policy of Rusmevichientong, Sumida and Topaloglu (2020).

    Going backward from v = 0, offer what earns most over v, then add each item's part of that
    margin, divided by its stock, to its v.
    """

    def __init__(self, instance: Source) -> None:
        instance = load_instance(instance)
        super().__init__(instance, linear_values(instance)[0])
