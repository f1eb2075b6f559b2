"""Pickles of releases 0.1 and 0.2 look for these classes here."""

from stream_fts.models import AR, LastPrice

__all__ = ["AR", "LastPrice"]
