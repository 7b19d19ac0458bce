"""From settings to what the pipeline takes: a field, its catalogue and its bins."""
