"""A window's numbers in, its quantized GDPC model out.

sample      the numbers as a fit sees them
als         alternating least squares with lags
cold_start  first fits, from principal components
search      the count, lags and precision of the components, each by its cost in bits
trial       that cost, from coding a few series
design      the choices that warm windows inherit, and the model that follows from them
"""
