# Offsets from hydrogen. Other values measure any other pair of lines.
helium_offset_kms: -122.15
carbon_offset_kms: -149.56
helium_width_ratio: 0.77
