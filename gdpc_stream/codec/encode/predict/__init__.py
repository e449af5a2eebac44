"""Channels of integers in, their bytes out: which coder takes each, and for the lanes its terms and scales.

levels -> candidates -> terms -> misses -> scales -> stream, all called by `channels`

Channels that the lanes would serve badly go to the adaptive coder, some as `differences`.
"""
