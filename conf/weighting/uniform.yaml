# w = 1
name: uniform
