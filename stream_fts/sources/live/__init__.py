"""The vendors' services: live feeds, and the exchange's files of past days."""
