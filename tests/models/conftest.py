from pathlib import Path

import pytest


@pytest.fixture(params=["kept", "shared"])
def folder(request):
    """R's results: the few cases that are kept here, then all of the shared ones."""
    if request.param == "kept":
        return Path(__file__).parent / "reference"
    return request.getfixturevalue("shared") / "reference"
