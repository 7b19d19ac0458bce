# A synthetic W43-like field of known y+, drawn from the seed.
name: demo
shape: [120, 200]
y_plus: 0.06
y_plus_diffuse: null
