"""The outlook: the recommended forecast. docs/forecasts.md describes the method.

System i fails at the rate `level[i] × age^(β - 1) × path`. `stages` cuts the record, `ageing` finds β,
`levels` tells the systems apart, `seasons` looks for a yearly season, `wander` finds the path that they
share, and `drawing` carries it forward.
"""
