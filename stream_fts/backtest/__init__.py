"""Feeds through the engine, into scores, an output file and a report."""
