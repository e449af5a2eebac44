"""The estimators: a matrix of series goes in, and a fit comes out. They know nothing of archives.

    gdpc, auto, robust          generalized dynamic principal components; `gdpc_als`, `lagged` and `banded` fit them
    odpc, odpc_select           one-sided components; `onesided` fits them, and `arima` forecasts them
    transformer                 those as a river transformer
    pca_ts, brillinger, opc     the relatives; `clime` and `grouping` serve the first
    fits, overview, plots       what a fit shows
    inputs, scales, criteria    checks and measures that they share
    simulate                    made-up panels

It imports only `_jit`, `_extras` and `errors`.
"""
