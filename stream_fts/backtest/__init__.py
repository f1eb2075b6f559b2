"""A pipeline over files. `run` sets it up, and its sinks make the scores, the output files and the report."""
