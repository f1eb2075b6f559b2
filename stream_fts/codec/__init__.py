"""Messages to ticks, in our own JSON and the vendors', and ticks, forecasts and marks to messages."""
