"""Reading the results of the R packages, and comparing with them."""

import json

import numpy as np
from numpy.testing import assert_allclose


def cases(folder, pattern):
    """The name, panel and stored result of each file that matches."""
    files = sorted(folder.glob(f"{pattern}.json"))
    assert files
    for file in files:
        case = json.loads(file.read_text())
        yield file.stem, np.loadtxt(folder / "data" / f"{case['data']}.csv", delimiter=",", skiprows=1), case


def assert_rows_equal_up_to_sign(actual, expected, atol, name=""):
    signs = np.sign(np.sum(actual * np.asarray(expected), axis=1, keepdims=True))
    assert_allclose(signs * actual, expected, rtol=0, atol=atol, err_msg=name)
