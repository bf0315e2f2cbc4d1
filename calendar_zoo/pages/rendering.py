"""Fill in a template. Every value is escaped, so users' text stays text."""

from functools import cache
from typing import Any

from calendar_env.support.plotting import printable


@cache
def _templates() -> Any:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("calendar_zoo", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, **values: Any) -> str:
    return str(_templates().get_template(template).render(**values))
