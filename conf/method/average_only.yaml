# The average of any line and its integral, with no line ratio.
name: average_only
