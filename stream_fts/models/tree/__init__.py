"""A tree of fuzzy logical relationships of several orders."""
