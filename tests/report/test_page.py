"""The page tells the truth about any archive, stands alone, and takes names as text."""

import sys
from base64 import b64decode
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gdpc_stream as gs
from gdpc_stream.cli.main import main
from gdpc_stream.models.simulate import sensor_panel
from gdpc_stream.report import charts, survey
from gdpc_stream.report.excerpt import against_input
from gdpc_stream.report.page import write_report
from gdpc_stream.report.wording import rounded

pytestmark = pytest.mark.slow

PANEL = sensor_panel(600, 4)


class Page(HTMLParser):
    """Its tags, its text, and the text inside each picture."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        assert {name for name, _ in attrs}.isdisjoint({"href", "onerror"})
        if source := dict(attrs).get("src"):
            kind, data = source.split(",")
            assert kind == "data:image/svg+xml;base64"
            self.pictures.append([text.strip() for text in ElementTree.fromstring(b64decode(data)).itertext()])

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plant.zarr"


def page_of(path, against=None):
    write_report(str(path), path.with_suffix(".html"), against=against)
    return Page(path.with_suffix(".html"))


def size_of(path):
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())


def test_command_draws_every_section(path):
    PANEL.to_parquet(source := path.with_suffix(".parquet"))
    gs.compress(PANEL, path, abs_error=0.05, window=256, components=1)
    output = path.with_suffix(".html")
    result = CliRunner().invoke(main, ["report", str(path), "-o", str(output), "--against", str(source)])
    assert result.exit_code == 0, result.output
    page = Page(output)
    assert f"{(PANEL.size + 600) * 8 / size_of(path):#.3g}×" in page.text
    assert "600 of 600 rows compared" in page.text
    assert "All keep the promise" in page.text
    over_time, components, errors = page.pictures
    assert "criterion" in over_time
    assert {"Component 1", "lag 0", "sensor_3"} <= set(components)
    assert "error band" in errors


def test_bytes_add_up_and_the_noisy_series_is_costliest(path):
    noisy = PANEL.assign(sensor_2=np.random.default_rng(0).normal(0, 100, len(PANEL)))
    gs.compress(noisy, path, abs_error=0.05, window=256, components=0)
    found = survey.survey(gs.open(path), size_of(path), noisy.size)
    assert sum(found.sections.values()) == size_of(path)
    assert found.sections["other"] == size_of(path) - sum(window.size for window in gs.open(path).windows)
    assert found.series_bits.argmax() == 2
    entropy = np.log2(100 * np.sqrt(2 * np.pi * np.e) / 0.1)
    assert found.series_bits[2] == pytest.approx(entropy, abs=1)


def test_names_stay_text(path):
    names = ['"><script>x</script>', "$a^$ & $b_$", "温度", "bell\a"]
    frame = PANEL.set_axis(names, axis=1)
    gs.compress(frame, path := path.with_name("a&lt;b.zarr"), abs_error=0.05, components=1)
    page = page_of(path, frame)
    assert "script" not in page.tags
    assert all(name in page.text for name in [*names, path.name])
    assert set(names[:3]) <= set(page.pictures[1])


@pytest.mark.parametrize(
    ("fidelity", "bounds"),
    [
        ({"abs_error": [1, 2, 4, 8]}, np.array([8, 2])),
        ({"range_error": 0.125}, 0.125 * np.ptp(PANEL.to_numpy()[:, [3, 1]], axis=0)),
        ({"rel_error": 0.125}, 0.125 * np.abs(PANEL.to_numpy()[250:270, [3, 1]])),
    ],
)
def test_band_is_the_promise(path, fidelity, bounds):
    gs.compress(PANEL, path, window=256, **fidelity)
    _, excerpts = against_input(gs.open(path), PANEL.iloc[:, ::-1], range(250, 270), [3, 1], {0, 1})
    for excerpt, series, expected in zip(excerpts, [3, 1], np.broadcast_to(bounds, (20, 2)).T, strict=True):
        np.testing.assert_array_equal(excerpt.original, PANEL.iloc[250:270, series])
        np.testing.assert_allclose(excerpt.bounds, expected)
        assert (np.abs(excerpt.decoded - excerpt.original) <= excerpt.bounds).all()


def test_states_units_and_attributes_are_shown_as_text(path):
    markup = "<script>x</script>"
    table = PANEL.assign(
        pump=pd.Categorical(["idle"] * 450 + [markup] * 150), ticket=[f"{n:0400}" for n in range(600)]
    ).reset_index(drop=True)
    table["pause"] = pd.to_timedelta(np.arange(600), "s")
    units = {f"sensor_{j}": "<b>m³</b>" for j in range(4)}
    gs.compress(table, path, abs_error=0.05, window=256, components=1, units=units, attrs={"<i>": {"site": markup}})
    page = page_of(path, table)
    assert page.tags.isdisjoint({"script", "i"})
    for said in ["idle75.0%", f"{markup}25.0%", "(all other words)99.2%", "sensor_0<b>m³</b>float64", "pumpstate"]:
        assert said in page.text
    assert f'<i>{{"site": "{markup}"}}' in page.text
    assert "All keep the promise" in page.text
    assert any(text.endswith("(<b>m³</b>)") for text in page.pictures[-1])


def test_an_event_feed_is_counted_by_its_readings(path):
    rng = np.random.default_rng(0)
    names = rng.integers(0, 50, 3000).astype(str)
    feed = pd.DataFrame(
        {"series": names, "value": rng.normal(size=3000)}, pd.date_range("2026", periods=3000, freq="s")
    )
    gs.compress(feed, path, key="series", abs_error=0.05)
    page = page_of(path, gs.open(path).read())
    assert "3,000 rows of 50 series with 3,000 readings" in page.text
    assert f"Bits per reading{rounded(8 * size_of(path) / 3000)}" in page.text
    found = survey.survey(gs.open(path), size_of(path), 3000)
    assert found.readings.sum() == 3000
    assert found.windows[0].bits == pytest.approx(8 * gs.open(path).windows[0].size / 3000)
    _, [excerpt] = against_input(gs.open(path), gs.open(path).read(), range(3000), [0], {0})
    assert excerpt.rows.tolist() == np.flatnonzero(names == gs.open(path).columns[0]).tolist()


def test_a_live_corrected_and_trimmed_archive_is_drawn(path):
    with gs.Writer(path, abs_error=0.05, window=200, components=1) as writer:
        writer.append(PANEL[:3])
        writer.flush()
        assert "3 rows of 4 series" in page_of(path, PANEL[:3]).text
        writer.append(PANEL[3:])
        writer.update(PANEL[300:301] + 1)
        writer.trim(PANEL.index[200])
        writer.flush()
        corrected = PANEL[200:].copy()
        corrected.iloc[100] += 1
        text = page_of(path, corrected).text
    assert "400 of 400 rows compared" in text
    assert "All keep the promise" in text


def test_what_was_not_checked_and_what_a_source_lost_are_told(path):
    gs.compress(PANEL, path, abs_error=0.1)
    source = gs.open(path).read()
    gs.compress(gs.open(path), path, abs_error=0.3, overwrite=True)
    text = page_of(path, source.reset_index(drop=True)).text
    assert "Not checked" in text
    assert "made from a lossy one" in text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("data", "options", "said"),
    [
        (PANEL[:0], {}, "0 rows of 4 series"),
        (PANEL.iloc[:1, :1], {}, "1 row of 1 series"),
        (PANEL.to_numpy().astype(int), {}, "lossless"),
        (PANEL.mask(PANEL.gt(PANEL.median())).assign(sensor_0=np.nan, sensor_1=np.inf), {"range_error": 0.01}, "1% of"),
        (PANEL.set_axis(pd.DatetimeIndex(["1900-01-01"] * 600, tz="UTC")), {"explained_variance": 0.9}, "variance"),
        (PANEL * [1e306, -1e306, 1e-320, 0], {"abs_error": 1e-3, "components": 1}, "bound: 0.001"),
    ],
    ids=["empty", "one value", "lossless and timeless", "gaps", "one instant", "extremes"],
)
def test_odd_archives_are_drawn(path, data, options, said):
    gs.compress(data, path, **options)
    page = page_of(path, data)
    assert said in page.text
    assert "does not match" not in page.text
    assert len(page.pictures) >= (2 if len(data) else 0)


def test_damage_and_a_wrong_input_are_told(path):
    gs.compress(PANEL, path, abs_error=0.05, window=256)
    (path / "values" / "c.1.0").write_bytes(b"ruined")
    (path / "time" / "c.2").unlink()
    text = page_of(path, PANEL + 1).text
    assert "2 windows could not be read" in text
    assert "does not match" in text
    assert "keep the promise" not in text


def test_long_archives_are_binned_and_sampled(path, monkeypatch):
    monkeypatch.setattr(charts, "_MOST_BINS", 5)
    monkeypatch.setattr(survey, "_MOST_WINDOWS", 10)
    monkeypatch.setattr(survey, "_MOST_DECODED_WINDOWS", 2)
    gs.compress(PANEL, path, abs_error=0.05, window=30, components=0)
    page = page_of(path, PANEL)
    assert "90 of 600 rows compared" in page.text or "60 of 600 rows compared" in page.text
    assert "Estimated from one window in 2" in page.text
    assert "range in 4 windows" in page.pictures[0]


def test_mistakes_get_a_message(path, monkeypatch):
    gs.compress(PANEL[:0], path)
    with pytest.raises(gs.OptionError, match=r"must end in \.html"):
        write_report(str(path), path.with_suffix(".csv"))
    with pytest.raises(gs.OptionError, match="cannot be written"):
        write_report(str(path), path / "absent" / "page.html")
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    with pytest.raises(gs.MissingExtraError, match="'plot' extra"):
        page_of(path)
