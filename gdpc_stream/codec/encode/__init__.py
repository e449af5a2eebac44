"""The encoder's choices: a panel and a promise in, a part of format 2 out. No reader loads any of this.

    window       the panel laid out series by series, and the error that each value is allowed
    components/  the GDPC fit, and the search for its design
    quantize/    each series' quantizer, its integers, and the check of every value
    predict/     each channel's coder and linear prediction, and the lanes' stream
    groups       which series decode together
    assembly     the bytes
    bounded, variance, fitting   these stages in order, for each kind of promise

Call all of it with NumPy's floating-point warnings off. It may import `format2`, `models` and `panel`.
"""
