# Keep the spectra of highest peak / rms, as many as maximise the SNR.
name: snr_max
