"""Connections to a cluster, topics, and sending and fetching records."""
