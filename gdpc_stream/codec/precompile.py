"""Compile the two largest kernels into the cache. A first run has a second process do this while it does the rest."""

import numpy as np

from gdpc_stream.codec.effort import BUDGETS
from gdpc_stream.codec.fields import SectionReader
from gdpc_stream.codec.track_decoder import decode_tracks
from gdpc_stream.codec.tracks import RECIPE_COLUMNS, Recipes
from gdpc_stream.codec.trackset import TrackSet

if __name__ == "__main__":
    tracks = TrackSet.plain(np.zeros((2, 2), np.int64))
    recipes = Recipes(0, np.zeros((2, RECIPE_COLUMNS), np.int64), np.zeros((0, 4), np.int64))
    tracks.price(np.arange(2), recipes, BUDGETS["fast"], 1.0)
    decode_tracks(SectionReader(b"", "residuals"), recipes, tracks.levels, tracks.holes, tracks.hole_rows)
