"""Damage a sound file at random, for fuzzing."""

import re

from hypothesis import strategies as st

_JUNK = [
    "", " ", "-1", "0", "1e999", "nan", "99999999999999999999", "x", "é", "²", ";", "(", "]", "@",
    "\n", "\t", '"', "<", "1.5", "=", "\0",
]  # fmt: skip


@st.composite
def damaged(draw, text):
    """Replace a few words, numbers or marks, drop a line, or cut the end off."""
    pieces = re.findall(r"[\w.+-]+|\W", text)
    numbers = [index for index, piece in enumerate(pieces) if re.match(r"[\d+-]", piece)]
    places = st.sampled_from(numbers) | st.integers(0, len(pieces) - 1)
    for _ in range(draw(st.integers(1, 3))):
        pieces[draw(places)] = draw(st.sampled_from(_JUNK))
    lines = "".join(pieces).splitlines(keepends=True)
    if lines and draw(st.booleans()):
        del lines[draw(st.integers(0, len(lines) - 1))]
    text = "".join(lines)
    return text[: draw(st.integers(0, len(text)))] if draw(st.integers(0, 9)) == 9 else text
