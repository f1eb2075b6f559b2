"""Forecasting methods as numba kernels over flat records, and the machinery that they share.

A method is a module with these names:

- `STATE`: its record, from `state.state_layout`.
- `learn(model, value)`: count the transition from the present context to `value`.
- `push(model, value, flags)`: make `value` the latest of the context.
- `predict(model)`: the next value.
- `conclude(state)`: set the expected move and its odds.
- `propose(values, settings)`: knots for a window of values, or None. Baselines have no partition.
- `DAMPED`: whether later steps fade from the first, or come from feeding the method its own forecasts.
"""
