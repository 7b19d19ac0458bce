"""The fitting methods. Each module has one function, and gives the method its name::

    def fit(stack: Stack) -> Fit

``docs/contributing.md`` has a worked example.
"""
