"""From what a caller names, such as a tracer or a list of sources, to what the pipeline takes."""
