"""The rows of a text table or a sheet go in, titles and totals included. Named `Cells` of its data come out.

`body` finds the long run of rows of one shape, `header` takes the names from just above it, `aligned` does so by
position, and `table` applies the result to all rows. It imports only `parse` and `notes`.
"""
