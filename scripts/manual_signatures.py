"""A Griffe extension that gives every class in the reference the arguments that it takes.

Reading the source alone misses those of pydantic's dataclasses, named tuples and base classes.
"""

import dataclasses
import inspect
import pkgutil
from typing import Any

import griffe


def _from_field(field: dataclasses.Field[Any]) -> griffe.Parameter:
    default = None if field.default is dataclasses.MISSING else repr(field.default)
    if field.default_factory is not dataclasses.MISSING:
        default = f"{getattr(field.default_factory, '__name__', '...')}()"
    return griffe.Parameter(
        field.name, kind=griffe.ParameterKind.positional_or_keyword, default=default
    )


def _from_parameter(parameter: inspect.Parameter) -> griffe.Parameter:
    default = None if parameter.default is parameter.empty else repr(parameter.default)
    kind = griffe.ParameterKind(parameter.kind.description)
    return griffe.Parameter(parameter.name, kind=kind, default=default)


def _parameters(cls: type) -> list[griffe.Parameter]:
    if dataclasses.is_dataclass(cls):
        return [_from_field(field) for field in dataclasses.fields(cls)]
    return [_from_parameter(parameter) for parameter in inspect.signature(cls).parameters.values()]


class Signatures(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        if "__init__" in cls.members or not cls.docstring:
            return
        try:
            parameters = _parameters(pkgutil.resolve_name(cls.path))
        except (AttributeError, ImportError, ValueError):  # not importable, or an exception
            return
        with_self = griffe.Parameters(griffe.Parameter("self"), *parameters)
        cls.set_member("__init__", griffe.Function("__init__", parameters=with_self))
