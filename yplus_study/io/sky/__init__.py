"""Parts of the sky: fields, region files, masks and catalogues of H II regions."""
