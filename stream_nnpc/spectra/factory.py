"""Chooses the spectral estimator that the settings ask for."""

from stream_nnpc.settings import Settings
from stream_nnpc.spectra.estimator import SpectralEstimator
from stream_nnpc.spectra.even import EvenSpectra
from stream_nnpc.spectra.ladder import BandSpectra


def estimator_for(settings: Settings) -> SpectralEstimator:
    return BandSpectra(settings) if settings.spectrum_kind == "bands" else EvenSpectra(settings)
