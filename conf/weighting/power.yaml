# w = T^a / σ^b. Sweep weighting.a and weighting.b to go between the other weightings.
name: power
a: 1.0
b: 2.0
