"""Marks: the fair value of a symbol between its trades.

A mark is the symbol's last forecast, brought up to date from related contracts, from its quotes and from the time that
has passed. Symbols that inform each other are a family, and each is a member of it.

- `families` routes ticks to their family, which holds the `records`.
- `rounds` is the kernel. It takes messages in the order of the family's `clock`, and at each point of the grid makes a
  round of marks.
- `mark` computes one mark and its interval, from a `linear` model that the family's fuzzy `rules` correct.
  Their sets are refitted in the background.
- `openings` tells a product's sessions, and widens the interval for a member's first trade of one. `expiry` tells when
  a month has ended, or a continuous symbol has rolled.
- `references` chooses the contracts that a member follows, and `bad_prints` filters their prices.
"""
