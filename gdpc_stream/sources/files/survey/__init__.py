"""`Cells` go in, are parsed once, and are kept in a temporary file. What only the whole input can tell comes out.

That is the order of day and month (`timeline`), each column's dtype (`columns`), the key (`keys`), and which series are
states (`states`). `survey` runs them, and is where every fault of the input is raised. May import `formats`.
"""
