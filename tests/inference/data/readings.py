"""What the tests of the packages' formats share."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

from inference import InputError
from inference.data.read import read_table
from inference.options import parse_options
from tests.inference.data.files import read

NAMES = ["alpha", "Größe", "µg_l", "IL6", "é", "x2"]
SMALL = pd.DataFrame({"a": [1.5, 0, 2, 4], "b": [2.0, 1, 0, 7]})


@st.composite
def frames(draw, names=NAMES, missing=True):
    """Numbers of many sizes, with some zeros and missing cells."""
    chosen = draw(st.lists(st.sampled_from(names), min_size=2, max_size=5, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    values = rng.normal(size=(draw(st.integers(7, 12)), len(chosen))) * 10.0 ** rng.integers(-9, 9, len(chosen))
    values[rng.integers(len(values), size=4), rng.integers(len(chosen), size=4)] = 0
    if missing and draw(st.booleans()):
        values[rng.integers(len(values)), rng.integers(len(chosen))] = np.nan
    return pd.DataFrame(values, columns=chosen)


def table_of(path, **options):
    return read_table(path, "the data", parse_options(options), fitted=True)


def assert_same(path, frame, rtol=0, **options):
    dataset = read(path, **options)
    assert list(dataset.names) == list(frame)
    np.testing.assert_allclose(dataset.values, frame.to_numpy(), rtol=rtol, atol=0)


def assert_refused(path, message, **options):
    with pytest.raises(InputError, match=message):
        table_of(path, **options)


def assert_damage_is_named(path, format_name, start=40):
    """A file that is cut short is refused by its format. One with changed bytes may also still be read."""
    raw = path.read_bytes()
    for end in np.linspace(start, len(raw) - 9, 6).astype(int):
        path.write_bytes(raw[:end])
        assert_refused(path, f"this .*{format_name}.* file is damaged or cut short")
    rng = np.random.default_rng(0)
    for place in rng.integers(start, len(raw), 6):
        path.write_bytes(raw[:place] + rng.bytes(1) + raw[place + 1 :])
        with suppress(InputError):
            table_of(path, max_memory=0.1)
