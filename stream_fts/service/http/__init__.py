"""Everything that answers a request: the routes, the metrics, the event stream and the dashboard's data."""
