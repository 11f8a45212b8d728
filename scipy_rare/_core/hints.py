"""Say what to write, where Python's own error would name only what is wrong."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
#: What a law of one variable, or a sum, is asked.
QUESTIONS = ("sf", "cdf", "ppf", "isf", "value_at_risk", "expected_shortfall", "stop_loss")


class Hinting:
    """Some missing attributes get advice. In it, ``{name}`` is the attribute."""

    _advice: ClassVar[Mapping[str, str]] = {}

    # Type checkers would take any name for an attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in self._advice:
                advice = self._advice[name].format(name=name)
                raise AttributeError(f"There is no `{name}` here. {advice}")
            return object.__getattribute__(self, name)


def advising(
    advice: str, *, keyword: str | None = None
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """For a method that is wrongly given this `keyword`, or else any argument."""

    def decorated(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(method)
        def checked(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
            if keyword in named if keyword else len(given) + len(named) > 1:
                raise TypeError(advice)
            return method(*given, **named)

        return checked

    return decorated
