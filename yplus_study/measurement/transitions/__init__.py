"""Several transitions in one data set: cutting them apart, judging each, and averaging them."""
