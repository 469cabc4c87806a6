"""Short labels for long names, which often begin alike."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise


def shortened(texts: Sequence[str], most: int) -> list[str]:
    """Return labels of at most `most` characters, which differ wherever the texts do."""
    shared = dict.fromkeys(texts, 0)  # the longest beginning that another has too
    for pair in pairwise(sorted(shared)):
        length = next((i for i, (a, b) in enumerate(zip(*pair)) if a != b), len(pair[0]))
        for text in pair:
            shared[text] = max(shared[text], length)
    labels = {text: _around(text, place, most) for text, place in shared.items()}
    counts = Counter(labels.values())
    for number, (text, label) in enumerate(labels.items(), 1):
        if counts[label] > 1:
            labels[text] = f"{label[: most - len(f' #{number}')]} #{number}"
    return [labels[text] for text in texts]


def _around(text: str, place: int, most: int) -> str:
    """Return the text cut to `most` characters, with its beginning and the one at `place`."""
    if len(text) > most and place >= most - 1:
        head = most // 4
        tail = most - head - 1
        text = f"{text[:head]}…{text[min(place - tail // 3, len(text) - tail) :]}"
    return text if len(text) <= most else f"{text[: most - 1]}…"
