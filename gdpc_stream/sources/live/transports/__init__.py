"""Where a feed's lines come from: a pipe, a growing file, or an MQTT broker.

In: bytes. Out: `Lines`, and a position that a checkpoint can keep. Knows nothing of formats or archives, and imports
nothing else from `live`.
"""
