"""Kafka or an in-process feed, through the engine, to a topic, metrics and the dashboard."""
