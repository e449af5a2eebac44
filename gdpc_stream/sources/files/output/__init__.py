"""A survey goes in, and `Tables` come out: in order of time, with a column for each series. May import all stages."""
