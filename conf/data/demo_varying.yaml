# The synthetic field, with helium-rich H II regions in helium-poor diffuse gas.
name: demo
shape: [120, 200]
y_plus: 0.08
y_plus_diffuse: 0.03
