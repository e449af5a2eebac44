"""Inputs of any format go in, and batches of `Cells` come out. May import `fetch` and `layout`."""
