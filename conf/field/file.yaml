# DS9 or CRTF regions, or a FITS mask.
name: file
path: null
