# Every automatic step is off.
zeros: false
spikes: false
refuse_clipped: false
