"""What an archive says of its series and its time, and the options that it was asked for.

In: names, dtypes, stamps and options as users give them. Out: checked records (`SeriesTable`, `Clock`, `Options`),
their stored bytes, and decoded cells as pandas columns again. Imports `codec.settings` and `panel`, and nothing else
of `archive`.
"""
