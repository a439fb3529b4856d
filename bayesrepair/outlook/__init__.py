"""The outlook: the recommended forecast. docs/forecasts.md describes the method.

    a system's rate = its size and attributes × its own level × the age curve × the season × the fleet's path

`learning` fits these to a record that `stages` has cut: see `attributes` and `effects`, `levels`, `curve` and
`ageing`, `seasons`, and `wander` for the path. `drawing` carries the path forward, and `futures` answers a
forecast's questions.
"""
