"""From a grid's cells to symbols, times and numbers. `rows` calls the rest."""
