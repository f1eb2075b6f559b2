"""Running pipelines as a service: the event loop, HTTP, metrics and the dashboard."""
