"""A window and its bounds in; integers, exceptions and the values that they decode to out.

choice    a quantizer for each series: within its bound, or else `exact`, which finds `ticks` and `ratios`
rounding  the integers, with `palettes` and `smooth` where those are shorter
check     every value as a reader will get it, held against its bound
"""
