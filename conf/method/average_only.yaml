# The average and its main line, with no line ratio.
name: average_only
