# w = 1 / σ²
name: noise
