"""A request in, a result out. The Python functions and the command both measure through this."""
