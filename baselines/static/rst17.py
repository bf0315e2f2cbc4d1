"""The calendar of a linear approximation of values.

It is that of Rusmevichientong, Sumida and Topaloglu (2020): see `policies/search/linear_values.py`.
"""

from calendar_env.files.loading import Source
from calendar_env.policy import StaticPolicy
from calendar_env.problem.features import PAPERS_SETTING, Supports
from policies.search.linear_values import linear_values


class LinearValues(StaticPolicy):
    """`rst17`: the static policy of Rusmevichientong, Sumida and Topaloglu (2020).

    Going backward from v = 0, offer what earns most over v, then add each item's part of that
    margin, divided by its stock, to its v.
    """

    supports = Supports("rst17", *PAPERS_SETTING)

    def __init__(self, instance: Source) -> None:
        instance = self._accept(instance)
        super().__init__(instance, linear_values(instance)[0])
