"""Channels of integers, predicted linearly and rANS-coded in up to 16 vector lanes.

A channel is cut into stretches of time, one for each lane, which advance together. `prediction` and `scale` have the
arithmetic that encoder and decoder must repeat to the bit, `header` their parameters, and `decoder` the way back.
"""
