"""The tests of one measurement that a referee would ask for, a file for each."""
