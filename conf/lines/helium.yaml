# Offsets from hydrogen. Other values measure any other pair of lines.
helium_offset_kms: -122.15
carbon_offset_kms: -149.56
# Null takes the width of helium from that of hydrogen and the thermal broadening.
helium_width_ratio: null
# Null uses every transition in the data. [H109a,H110a] chooses some, and [-H99a] leaves one out.
transitions: null
