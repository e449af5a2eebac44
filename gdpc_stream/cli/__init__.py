"""The click commands: `main` gathers them, and each has the module of its name.

`options` and `terminal` serve them all; `estimate_sample` and `fit_input` serve one each.
"""
