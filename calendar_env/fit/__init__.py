"""From a weekly sales history to instances. Needs the `fit` extra."""

from calendar_env.support.errors import require_extra

require_extra("fit", "pandas", "sklearn", "statsmodels", "openpyxl", "charset_normalizer")

from calendar_env.fit.pipeline import fit_sales  # noqa: E402
from calendar_env.fit.result import Fit  # noqa: E402
from calendar_env.fit.sales.reading import Sales, read_sales  # noqa: E402
from calendar_env.fit.series import SeriesFit  # noqa: E402

__all__ = ["Fit", "Sales", "SeriesFit", "fit_sales", "read_sales"]
