"""Lognormal vectors that are independent terms in disguise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..sums import Independent, Model, Repeated
from .dependent import Dependent


def independent_form(model: Model) -> Model | None:
    """The same sum with each vector as a list of its terms; None if some are dependent."""
    if isinstance(model, Dependent):
        diagonal = np.count_nonzero(model.shape) == np.count_nonzero(model.sigma) == model.dim
        return Independent(model.marginals) if diagonal and model.radial is None else None
    if isinstance(model, Repeated):
        part = independent_form(model.part)
        return None if part is None else replace(model, part=part)
    if isinstance(model, Independent):
        forms = {part: independent_form(part) for part in set(model.parts)}
        parts = [form for part in model.parts if (form := forms[part]) is not None]
        return Independent(tuple(parts)) if len(parts) == len(model.parts) else None
    return model
