"""The one way to an equilibrium of either kind."""

from baselines.games.in_calendars import equilibrium_in_calendars
from baselines.games.markov import markov_perfect
from baselines.games.profiles import Equilibrium
from calendar_env.files.loading import Source, load_instance
from calendar_env.problem.instance import Instance, per_instance


@per_instance
def _solved(instance: Instance, dynamic: bool) -> Equilibrium:
    return markov_perfect(instance) if dynamic else equilibrium_in_calendars(instance)


def equilibrium(instance: Source, dynamic: bool = False) -> Equilibrium:
    """A strategy for each seller, from which none gains by changing alone, if one is found.

    Args:
        dynamic: The Markov-perfect equilibrium, in which sellers see all stock and reprice in each
            period. Otherwise they commit to calendars, within their rules.

    >>> equilibrium("duopoly:stock=10:weeks=2").is_equilibrium
    True
    """
    return _solved(load_instance(instance), bool(dynamic))
