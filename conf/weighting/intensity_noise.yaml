# w = T / σ²: the highest SNR that any weighting can reach.
name: intensity_noise
