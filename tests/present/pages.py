"""Ways to read a page, a summary or a plot as its reader would."""

import html
import re

from matplotlib.figure import Figure
from matplotlib.text import Text


def words(summary):
    return " ".join(summary.as_text().split())


def rows(summary, title="Units"):
    """The cells of each line of a table."""
    block = summary.as_text().split(f"\n\n{title}")[1].split("\n\n")[0]
    return [re.split(r"  +", line) for line in block.splitlines() if "  " in line][1:]


def drawn(results, kind=None, **options):
    return results.plot(kind, ax=Figure(figsize=(8, 4.8)).add_subplot(), **options)


def texts(ax):
    return [" ".join(text.get_text().split()) for text in ax.findobj(Text) if text.get_text()]


def parts(path):
    """The text of the board's part of a page, and of the analyst's."""
    page = re.sub(r"(?s)<(style|script)>.*?</\1>", "", path.read_text("utf-8"))
    both = page.split('<section id="analyst">')
    return [" ".join(html.unescape(re.sub(r"<[^>]*>", " ", part)).split()) for part in both]
