"""Online statistics that models and marks share. Each keeps its state in a record of fixed size."""
