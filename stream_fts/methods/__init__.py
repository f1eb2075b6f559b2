"""The forecasting methods. Each module here is one, and `--model` takes its name, with - for _.

A method has these names:

- `DEFAULTS`: its settings. With `intervals` among them it has fuzzy sets, and is repartitioned.
- `STATE`: its record, from `core.state.state_layout`.
- `learn(model, value)`: count the transition from the present context to `value`.
- `push(model, value, flags)`: make `value` the latest of the context.
- `predict(model)`: the next value. A repartition leaves it out where it scores nothing.
- `conclude(state)`: set the expected move and its odds.
- `DAMPED`: whether later steps fade from the first, or come from feeding the method its own forecasts.
- `describe(state)`: its sets, its rules and its last forecast, in words.

These are optional:

- `propose(values, partitioner, intervals)`: knots for a window of values, or None. Fuzzy sets need it.
- `tidier(values)`: a function from rows of knots to the nearest that it accepts. Untidy sets are always replaced.
- `adopt_record(state, understudy)`: complete a state of format 1 from a new one that has replayed its history.
- `restrictions(settings)`: for each setting that it limits further, the name, whether it holds, and what is allowed.
"""
