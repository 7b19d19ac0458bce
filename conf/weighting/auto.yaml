# intensity_noise for a line ratio, and uniform for an integral, which is then the plain mean.
name: auto
