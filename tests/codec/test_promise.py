"""Every value within its bound, over all fidelities, dtypes and awkward values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from gdpc_stream.codec.chunk import Chunk, pack
from gdpc_stream.codec.encode.fitting import encode_cold
from gdpc_stream.codec.settings import SLACK, tighten
from gdpc_stream.panel import Panel
from tests.codec.panels import BASE, DTYPES, FIDELITIES, PANELS
from tests.promises import assert_promise, decode, encode, settings_for

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("fidelity", FIDELITIES, ids=str)
@pytest.mark.parametrize("name", PANELS)
def test_every_value_keeps_its_promise(name, fidelity):
    values = PANELS[name]
    before = values.tobytes()
    window = None if "explained_variance" in fidelity else 200
    assert_promise(values, decode(encode(values, window, **fidelity)), **fidelity)
    assert values.tobytes() == before


@pytest.mark.parametrize(
    "options", [{"effort": "fast"}, {"effort": "max"}, {"robust": True}, {"components": 5}], ids=str
)
@pytest.mark.parametrize("fidelity", [{}, {"abs_error": 0.05}, {"explained_variance": 0.95}], ids=str)
@pytest.mark.parametrize(
    "name", ["gaps", "huge outliers", "all NaN", "stuck sensors", "3 rows", "one series", "wide int64"]
)
def test_options_never_touch_the_promise(name, fidelity, options):
    assert_promise(PANELS[name], decode(encode(PANELS[name], **fidelity, **options)), **fidelity)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("bound", [0.5, 0.05, 1e-3])
def test_values_on_and_beside_a_midpoint(dtype, bound):
    steps = 2 * bound, 2 * tighten(tighten(np.array(bound)) * (1 - SLACK))
    middles = np.concatenate([(np.arange(-100, 100) + 0.5) * step for step in steps]).astype(dtype)
    values = np.column_stack([middles, np.nextafter(middles, np.inf), np.nextafter(middles, -np.inf)])
    assert_promise(values, decode(encode(values, abs_error=bound)), abs_error=bound)
    part = encode_cold(Panel.from_array(values), settings_for(abs_error=bound), idempotent=True)
    assert_promise(values, decode([pack([part])]), abs_error=bound)


@pytest.mark.parametrize("kind", ["abs_error", "rel_error", "range_error"])
@pytest.mark.parametrize("bound", [5e-324, 1e-300, 1e-17, 2e-16, 1e-15, 1e-7, 0.9, 3.0, 1e300])
@pytest.mark.parametrize("name", ["plain", "float32", "subnormals"])
def test_bounds_far_below_an_ulp_and_far_above_the_data(name, bound, kind):
    values = PANELS[name][:100, :6]
    assert_promise(values, decode(encode(values, **{kind: bound})), **{kind: bound})


def test_each_series_has_its_own_bound_and_zero_is_exact():
    bounds = np.resize([0.0, 1e-4, 0.3], 20)
    decoded = decode(encode(BASE, abs_error=bounds))
    assert_promise(BASE, decoded, abs_error=bounds)
    assert (np.abs(decoded - BASE).max(axis=0) >= bounds / 2).all()


def test_mixed_dtypes_come_back_each_in_its_own():
    columns = [np.abs(BASE[:, j] * 5).astype(dtype) for j, dtype in enumerate(DTYPES)]
    columns[2] += 2**60
    part = encode_cold(Panel.from_columns(columns), settings_for(abs_error=1.5), idempotent=True)
    panel = Chunk.parse(pack([part])).decode()
    for j, column in enumerate(columns):
        assert_promise(column[:, None], panel.column(j)[:, None], abs_error=1.5)


def test_the_worst_error_is_reported():
    part = encode_cold(Panel.from_array(BASE), settings_for(abs_error=0.05), idempotent=True)
    assert part.worst_error == np.abs(decode([pack([part])]) - BASE).max()


any_panel = arrays.arrays(st.sampled_from(DTYPES), st.tuples(st.integers(1, 70), st.integers(1, 18)))
any_bound = st.dictionaries(
    st.sampled_from(["abs_error", "rel_error", "range_error"]), st.floats(0, 1e30) | st.floats(0, 2), max_size=1
)


@settings(max_examples=250)
@given(any_panel, any_bound | st.fixed_dictionaries({"explained_variance": st.floats(0.01, 0.999999)}))
def test_any_panel_under_any_fidelity(values, fidelity):
    assert_promise(values, decode(encode(values, **fidelity)), **fidelity)


@settings(max_examples=80)
@given(any_panel, any_bound.filter(lambda bound: "range_error" not in bound))
def test_snapping_again_and_again_adds_no_error(values, fidelity):
    held = values[:0]
    for piece in np.array_split(values, min(3, len(values))):
        part = encode_cold(Panel.from_array(np.concatenate([held, piece])), settings_for(**fidelity), idempotent=True)
        held = decode([pack([part])])
    assert_promise(values, held, **fidelity)
