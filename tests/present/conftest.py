import pytest
from matplotlib.figure import Figure

from adjformula.present.formats import report


@pytest.fixture
def pictures(monkeypatch):
    """The Axes of a report's plots, which are drawn but not turned into images."""
    axes = []

    def figure(caption, draw, boxes, small):
        axes.append(draw(Figure().add_subplot()))
        return f"<figure>{caption}</figure>"

    monkeypatch.setattr(report, "_figure", figure)
    return axes
