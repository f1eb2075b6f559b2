"""`serve --kafka`. A `session` joins the group, its `assignment` polls, and each `partition` runs a pipeline."""
