"""Messages as bytes: ticks from our own and the brokers' JSON, and ticks and forecasts to it."""
