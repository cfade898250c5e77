"""The object that `summary()` returns."""

from adjformula.immutable import Immutable
from adjformula.present import latex, markup, text
from adjformula.present.blocks import Content


class Summary(Immutable):
    """Prints as text, and shows as HTML in a notebook."""

    def __init__(self, content: Content) -> None:
        self._content = content

    def as_text(self) -> str:
        return text.render(self._content)

    def as_html(self) -> str:
        return markup.render(self._content)

    def as_latex(self) -> str:
        return latex.render(self._content)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
