"""A pass in stretches must meet all that an ordinary pass meets."""

import io
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st
from images.samples import tape

import tapesim
from tapesim import Gap, images
from tapesim.images import bracketed
from tapesim.tape import Stretch, one_by_one

ITEMS = [*tape(46, 46, 46, 0, 9, 9, 9, 10, 0, 0), Gap(8), *tape(65_536, 65_536, 65_537, 92, 92, 0)]


def met(image, items):
    placed = [(item, getattr(item, "offset", None)) for item in items]
    return placed, image.problems, image.extras, image.container


@pytest.mark.parametrize("container", ["simh", "e11"])
@given(
    edits=st.lists(st.tuples(st.integers(-260, 260), st.integers(0, 9), st.binary(max_size=9))),
    window=st.sampled_from([65_544, 65_900, 1 << 26]),
    most=st.sampled_from([2, 1 << 14]),
)
def test_the_same_items_offsets_and_problems(tmp_path, container, edits, window, most):
    stream = io.BytesIO()
    images.writer(stream, container).write_all(ITEMS)
    content = bytearray(stream.getvalue())
    for at, cut, new in edits[:3]:
        content[at : at + cut or None] = new
    (tmp_path / "reel").write_bytes(content)
    slowly, quickly = (tapesim.open(tmp_path / "reel", container=container) for _ in range(2))
    with patch.multiple(bracketed, _WINDOW=window, _STRETCH_ITEMS=most):
        assert met(quickly, one_by_one(quickly.in_stretches())) == met(slowly, slowly)


def test_sound_blocks_and_marks_come_together(tmp_path):
    items = tape(80, 80, 0, 12, 12, 12, 40, 0, 0)
    images.save(items, tmp_path / "reel.tap")
    (stretch,) = tapesim.open(tmp_path / "reel.tap").in_stretches()
    assert isinstance(stretch, Stretch)
    assert list(stretch) == items
