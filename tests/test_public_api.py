"""The public names and signatures. A released line may be extended, but never cut or changed."""

import inspect
from pathlib import Path

import scipy_rare


def signature(function):
    whole = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name[0] != "_"]
    return str(whole.replace(parameters=kept, return_annotation=whole.empty))


def public_lines():
    for name in scipy_rare.__all__:
        item = getattr(scipy_rare, name)
        if hasattr(item, "shapes"):
            yield f"{name}({item.shapes})"
        elif inspect.isclass(item) and issubclass(item, Warning):
            yield name
        else:
            yield name + signature(item)
        for member, value in vars(item).items() if inspect.isclass(item) else ():
            if not member.startswith("_"):
                yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def test_public_interface_is_the_released_one():
    released = Path(__file__).with_name("public_api.txt").read_text().splitlines()
    assert sorted(public_lines()) == released
