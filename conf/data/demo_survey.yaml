# Four synthetic tiles with a gradient in y+, for yplus survey. Two of them overlap.
name: demo_survey
shape: [24, 60]
y_plus: 0.07
