"""For the manual: show a function's shared options as `help` shows them."""

import importlib
import inspect
from typing import Any

import griffe


class SharedOptions(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if not any(str(decorator.value).startswith("method(") for decorator in func.decorators):
            return
        function = getattr(importlib.import_module(func.module.path), func.name)
        func.parameters = griffe.Parameters(
            *(
                griffe.Parameter(
                    name,
                    annotation=func.parameters[name].annotation
                    if name in func.parameters
                    else None,
                    kind=griffe.ParameterKind[parameter.kind.name.lower()],
                    default=_default(parameter),
                )
                for name, parameter in inspect.signature(function).parameters.items()
            )
        )
        func.docstring.value = inspect.getdoc(function)


def _default(parameter: inspect.Parameter) -> str | None:
    if parameter.default is parameter.empty:
        return None
    return getattr(parameter.default, "__name__", repr(parameter.default))
