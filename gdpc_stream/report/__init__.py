"""One self-contained HTML page on an archive. An archive goes in, and perhaps its input; a file comes out.

    survey   one walk over the windows, for sizes, costs and states
    excerpt  a few series of the input, beside what was decoded
    page     what the page says, section by section; `contents` has the sections on series, states and attributes
    charts   its pictures, and `markup` its HTML

It may import `archive` and all that is below it, and needs the `plot` extra.
"""
