"""The f step of GDPC: least squares for a component with its loadings fixed, as a banded system D f = b.

The whole component has T + k entries, earliest first, so lag h of row t is entry t + k - h.
A symmetric band is stored by rows, diagonal first: band[i, d] = D[i, i - d] for d = 0..k.
"""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import fitting_kernel

Floats = NDArray[np.float64]


@fitting_kernel
def build_system(gram: Floats, products: Floats, band: Floats, rhs: Floats) -> None:
    """Overwrite `band` (T+k x k+1) with D and `rhs` (T+k) with b.

    gram = βᵀβ is (k+1) x (k+1), and products = (Z - α) β is T x (k+1). Row t of the data
    adds gram[h, g] to D[t+k-h, t+k-g] and products[t, h] to b[t+k-h].
    """
    rows, width = products.shape
    k = width - 1
    for i in range(rows + k):
        first, last = max(k - i, 0), min(rows + k - 1 - i, k)
        total = 0.0
        for h in range(first, last + 1):
            total += products[i - k + h, h]
        rhs[i] = total
        # Away from the two ends, each row of D repeats the one before.
        repeats = k < i < rows
        for d in range(width):
            total = 0.0
            if repeats:
                total = band[i - 1, d]
            else:
                for h in range(first, min(last, k - d) + 1):
                    total += gram[h, h + d]
            band[i, d] = total


@fitting_kernel
def solve_banded(band: Floats, rhs: Floats) -> bool:
    """Overwrite `rhs` with D⁻¹ rhs, and `band` with the root-free Cholesky factors D = L diag(p) Lᵀ, in O(T k²).

    Returns False, leaving both arrays spoilt, if D is not positive definite to working precision.
    """
    size, width = band.shape
    scaled = np.empty(width)
    for i in range(size):
        reach = min(i, width - 1)
        pivot, forward = band[i, 0], rhs[i]
        for d in range(reach, 0, -1):
            entry = band[i, d]
            for e in range(reach, d, -1):
                entry -= scaled[e] * band[i - d, e - d]
            scaled[d] = entry
            factor = entry * band[i - d, 0]
            band[i, d] = factor
            pivot -= factor * entry
            forward -= factor * rhs[i - d]
        # A pivot this far below its diagonal entry is rounding noise. NaN fails here too.
        if not pivot > 1e-14 * band[i, 0]:
            return False
        band[i, 0] = 1.0 / pivot
        rhs[i] = forward
    for i in range(size - 1, -1, -1):
        value = rhs[i] * band[i, 0]
        for d in range(min(size - 1 - i, width - 1), 0, -1):
            value -= band[i + d, d] * rhs[i + d]
        rhs[i] = value
    return True
