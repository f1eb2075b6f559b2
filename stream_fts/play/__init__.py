"""Ticks in time: playing them at a pace, and simulating a market."""
