"""The tests of one measurement that a referee would ask for. ``suite.py`` lists them."""
