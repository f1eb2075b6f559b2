"""The five papers' tables, recomputed. The forms that peek at their target live only here."""
