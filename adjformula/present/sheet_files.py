"""File names for the units' sheets, which are safe and distinct on any system."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable

from adjformula.common.wording import label_text

_MOST_BYTES = 80
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


def file_names(labels: Iterable[Hashable]) -> list[str]:
    """Returns a name such as 'st-marys.html' for each of these distinct labels.

    Labels that would share a name each get a code that depends on the label alone, so that a
    name never passes from one unit to another when the order of the data changes.
    """
    labels = list(labels)
    stems = [_stem(label_text(label)) for label in labels]
    uses = Counter(stems)
    names = []
    for label, stem in zip(labels, stems, strict=True):
        if uses[stem] > 1 or not stem or _WINDOWS_DEVICE.fullmatch(stem):
            code = hashlib.sha256(ascii(label_text(label)).encode()).hexdigest()[:10]
            stem = f"{stem or 'unit'}_{code}"  # no other stem has an underscore
        names.append(f"{stem}.html")
    return names


def _stem(text: str) -> str:
    text = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    text = re.sub(r"(?<=[a-z])[\u0300-\u036f]+|['\u2019]", "", text)
    kept = "".join(c if unicodedata.category(c)[0] in "LNM" else " " for c in text)
    stem = unicodedata.normalize("NFC", "-".join(kept.split()))
    return stem.encode()[:_MOST_BYTES].decode(errors="ignore").strip("-")
