"""Pickles of releases 0.1 and 0.2 look for these classes here."""

from stream_fts.models import ATVF, FRG, TVFRG, FLRTree, HedgeAlgebra

__all__ = ["ATVF", "FRG", "TVFRG", "FLRTree", "HedgeAlgebra"]
