"""docs/format.md is enough to write a decoder from, and every machine decodes the same bits."""

import re

import numpy as np
import pytest

from gdpc_stream.codec.chunk import Chunk
from tests.format2.plain_adaptive import features
from tests.format2.plain_decoder import decode_chunk
from tests.format2.samples import samples
from tests.processes import OTHER_MACHINES, ROOT, call_in_process

pytestmark = pytest.mark.slow


def decoded(data, preview=False):
    """In the form that the plain decoder gives."""
    panel = Chunk.parse(data).decode(residuals=not preview)
    columns = panel.bits().T.tolist()
    for j, words in panel.words.items():
        columns[j] = [words[position] if position >= 0 else None for position in panel.column(j)]
    return panel.codes.tolist(), columns


def all_decoded(chunks):
    return {(name, preview): decoded(data, preview) for name, data in chunks.items() for preview in (False, True)}


def test_the_plain_decoder_gives_the_same_bits_and_meets_every_feature():
    features.clear()
    assert [name for name, data in samples().items() if decode_chunk(data) != decoded(data)] == []
    counts = {"kind": 5, "usage": 4, "single": 2, "remainder": 2, "correction": 3, "transform": 3, "raw form": 2}
    counts |= {"part method": 3, "term of class": 4, "distribution": 8, "components in wavelets": 2}
    expected = {f"{name} {number}" for name, count in counts.items() for number in range(count)}
    expected |= {"digits", "decimals", "palette", "lags", "clocks", "several groups", "correction", "shift", "escapes"}
    expected |= {"0 lanes", "16 lanes", "order", "many raw bits", "lag -1", "lag 5"}
    assert expected - set(+features) == set()


def test_the_plain_decoder_gives_the_same_preview():
    lossy = {name: data for name, data in samples().items() if "_error" in name or "_variance" in name}
    assert [name for name, data in lossy.items() if decode_chunk(data, True) != decoded(data, True)] == []


@pytest.mark.parametrize("machine", OTHER_MACHINES)
def test_the_bits_do_not_depend_on_the_processor_or_the_jit(machine):
    here = all_decoded(samples())
    there = call_in_process(all_decoded, samples(), environment=OTHER_MACHINES[machine])
    assert [case for case in here if here[case] != there[case]] == []


def test_the_example_on_the_page():
    text = (ROOT / "docs/format.md").read_text(encoding="utf-8").partition("## A chunk, byte by byte")[2]
    data = bytes.fromhex(" ".join(re.findall(r"^\| `([0-9a-f ]+)` \|", text, re.MULTILINE)))
    values = np.array(re.search(r"All the values are `(.*)`", text)[1].split(), np.float64)
    assert f"These {len(data)} bytes" in text
    assert decode_chunk(data) == decoded(data) == ([0], [values.view(np.uint64).tolist()])
