# One model of all the lines and the baseline, with errors from the measured noise.
name: calibrated
# How many hydrogen components to fit, from 1 to 6. Null lets the evidence decide.
components: null
