# One model of all the lines and the baseline, with errors from the measured noise.
name: calibrated
