"""Windows in sequence: rows of one block of series in, the parts of each window out.

    engine       holds the open window, and hands out the task that codes a full one
    task         that task: warm start from the window before, or a refresh on drift
    open_window  the rows so far, and what a later writer takes over of them
    ranges       each series' range, for range_error
    corrections  new values for cells of a stored window

It may import `codec` and all below it, and knows nothing of storage.
"""
