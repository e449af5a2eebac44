"""`Cells` go in, and the part that each column plays comes out: time, key or value. May import `texts`."""
