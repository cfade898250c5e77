"""The object that `summary()` returns."""

from collections.abc import Mapping
from typing import Any

from adjformula.common.immutable import Immutable
from adjformula.common.wording import printable
from adjformula.pickles import reduced, restores
from adjformula.present.blocks import Content
from adjformula.present.formats import latex, markup, text

_RENDERERS = {"text": text.render, "html": markup.render, "latex": latex.render}


@restores("Summary")
class Summary(Immutable):
    """Prints as text, and shows as HTML in a notebook."""

    def __init__(self, content: Content | Mapping[str, str]) -> None:
        """A pickle brings back finished text for each form, in place of the content."""
        self._content = content

    def as_text(self) -> str:
        """Return aligned plain text, within 100 columns."""
        return self._render("text")

    def as_html(self) -> str:
        """Return a fragment of HTML with its own style, and no pictures."""
        return self._render("html")

    def as_latex(self) -> str:
        """Return a fragment of LaTeX, which needs the packages booktabs and longtable."""
        return self._render("latex")

    def _render(self, form: str) -> str:
        content = self._content
        return content[form] if isinstance(content, Mapping) else _RENDERERS[form](content)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced("Summary", {"content": {form: self._render(form) for form in _RENDERERS}})

    def __repr__(self) -> str:
        content = self._content
        return printable(
            content["text"] if isinstance(content, Mapping) else text.render(content, printable)
        )

    _repr_html_ = as_html
