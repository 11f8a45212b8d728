"""A Sphinx extension that shortens the laws' docstrings, and sets formulas as MathML.

Browsers draw MathML themselves, so the manual reads the same offline.
"""

from __future__ import annotations

from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from scipy import stats
from sphinx.application import Sphinx


def _drop_generic_methods(app: Sphinx, what: str, name: str, obj: Any, _: Any, lines: list) -> None:
    """Remove the list of methods that SciPy puts in the docstring of every law."""
    if not isinstance(obj, stats.rv_continuous) or "Methods" not in lines:
        return
    headings = [i - 1 for i, line in enumerate(lines) if line.startswith("---")]
    start = lines.index("Methods")
    del lines[start : min(i for i in headings if i > start)]


def _write_math(translator: Any, node: nodes.Element) -> None:
    translator.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Edit docstrings before numpydoc reads them."""
    app.connect("autodoc-process-docstring", _drop_generic_methods, priority=100)
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
