"""File names for the units' sheets, which are safe and distinct on any system."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable
from pathlib import Path

from adjformula.common.wording import label_text, listing
from adjformula.errors import DataError
from adjformula.files.atomic import PathLike, as_path

_MOST_BYTES = 80
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


def file_names(labels: Iterable[Hashable]) -> list[str]:
    """Returns a name such as 'st-marys.html' for each label.

    Labels that would share a name each get a code that depends on the label alone, so that a
    name never passes from one unit to another when the order of the data changes.
    """
    texts = [label_text(label) for label in labels]
    if twice := [text for text, times in Counter(texts).items() if times > 1]:
        raise DataError(
            f"Each sheet needs a unit with a label of its own, but {listing(twice, quote=True)} "
            "belongs to more than one."
        )
    stems = [_stem(text) for text in texts]
    uses = Counter(stems)
    names = []
    for text, stem in zip(texts, stems, strict=True):
        if uses[stem] > 1 or not stem or _WINDOWS_DEVICE.fullmatch(stem):
            code = hashlib.sha256(ascii(text).encode()).hexdigest()[:10]
            stem = f"{stem or 'unit'}_{code}"  # no other stem has an underscore
        names.append(f"{stem}.html")
    return names


def check_folder(folder: PathLike) -> Path:
    """Returns the folder's path, if it exists or can be made in one that does."""
    place = as_path(folder)
    if place.exists() and not place.is_dir():
        raise DataError(f"Cannot write sheets into {folder}: it is a file, not a folder.")
    if not place.resolve().parent.is_dir():
        raise DataError(f"Cannot make the folder {folder}: the one above it does not exist.")
    return place


def make_folder(place: Path) -> None:
    try:
        place.mkdir(exist_ok=True)
    except OSError as error:
        raise DataError(f"Cannot make the folder {place}: {error.strerror or error}.") from None


def _stem(text: str) -> str:
    text = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    text = re.sub(r"(?<=[a-z])[\u0300-\u036f]+|['\u2019]", "", text)
    kept = "".join(c if unicodedata.category(c)[0] in "LNM" else " " for c in text)
    stem = unicodedata.normalize("NFC", "-".join(kept.split()))
    return stem.encode()[:_MOST_BYTES].decode(errors="ignore").strip("-")
