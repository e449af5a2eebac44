"""Channels of integers in, their bytes out: which coder takes each, and for the lanes its terms and scales.

levels -> candidates -> terms -> misses -> scales -> stream, all called by `channels`
"""
