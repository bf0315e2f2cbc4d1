"""Hand a Pyomo model's matrices to HiGHS."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse

from calendar_env.support.caching import ProcessLock

PYOMO = ProcessLock()  # Pyomo keeps global state while it builds and compiles a model


def load(model: Any, **options: Any) -> tuple[Any, dict[int, int]]:
    """A HiGHS object that minimises minus the objective, and its column for each variable's id.

    Every constraint must be an upper bound. Rows keep their order.
    """
    import highspy
    from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

    with PYOMO:
        form = LinearStandardFormCompiler().write(model)
    matrix = sparse.csc_array(form.A)
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = form.c.toarray()[0]
    lp.col_lower_ = np.zeros(lp.num_col_)
    lp.col_upper_ = [np.inf if column.ub is None else column.ub for column in form.columns]
    lp.row_lower_, lp.row_upper_ = np.full(lp.num_row_, -np.inf), np.array(form.rhs, dtype=float)
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    if any(column.is_integer() for column in form.columns):
        kinds = [highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger]
        lp.integrality_ = [kinds[column.is_integer()] for column in form.columns]
    highs = highspy.Highs()
    # One thread starts no pool, which a forked worker would wait on forever.
    for option, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(option, value)
    highs.passModel(lp)
    return highs, {id(variable): column for column, variable in enumerate(form.columns)}


def run(highs: Any) -> None:
    """Solve, and leave this thread's HiGHS scheduler as it was found, for the user's own models."""
    import highspy

    if highs.run() != highspy.HighsStatus.kError:
        highspy.Highs.resetGlobalScheduler(False)
        return
    # The user has a pool of another size here, which in a forked worker would never answer.
    with ThreadPoolExecutor(1) as apart:
        apart.submit(highs.run).result()
