"""From spectra to regimes with lasting ids, labels and events."""
