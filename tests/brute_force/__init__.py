"""A second pricer, slow and direct, that shares no code with the engine.

`dynamics` reads the model and `paths` steps it through time. `trades` turns QuantLib's coupons into the `claims` and
`swaptions` that are valued one by one on those paths. `pricer` nets them, and weights them by the chances in
`defaults`. `python -m tests.brute_force` runs it on any request whose curves and volatilities are given, not quoted.
"""
