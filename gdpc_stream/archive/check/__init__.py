"""What `info` and `verify` say of an archive.

In: an open archive, and perhaps the input that it was made from. Out: facts and findings, as JSON can hold them and in
words. It may import every other stage of `archive`.
"""
