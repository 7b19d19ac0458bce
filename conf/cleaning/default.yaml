# What is left out before any line is fitted. Blanks, and the file's own flags, always are.
zeros: true
spikes: true
refuse_clipped: true
exclude_kms: null
