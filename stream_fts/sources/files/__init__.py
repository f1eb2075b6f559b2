"""Files into ticks. `read` takes one file through these stages, and `playlist` merges many.

1. `locate`: from what the user typed to the bytes of each table.
2. `decode`: bytes to UTF-8.
3. `split`: text to a grid of cells.
4. `identify`: which column is which, by the options, a known layout's or the user's, and by its name.
5. `parse`: cells to symbols, times and numbers.
6. `unused_columns`: ask about what may not be one series.
7. `order`: the order of play, without the rows that come twice.

A vendor's layout is an entry in `layouts`.
"""
