"""The check of a method's name."""

from __future__ import annotations


def chosen_method(name: object, known: tuple[str, ...], subject: str) -> str:
    """The name as `known` spells it."""
    if not isinstance(name, str):
        raise TypeError(f"`method` must be a name such as 'auto'; got {name!r:.60}.")
    if (key := name.strip().lower()) not in known:
        raise ValueError(
            f"`method` {name!r} is unknown for {subject}. "
            f"The methods are {', '.join(map(repr, known))}."
        )
    return key
