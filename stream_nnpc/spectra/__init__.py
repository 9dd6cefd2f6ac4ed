"""From samples to Blackman-Tukey spectra."""
