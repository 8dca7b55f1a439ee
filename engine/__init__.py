"""The mathematics of lmm-pricer, and its Python API."""

from engine.calibration.currencies import calibrate
from engine.pricing.explain.explain import explain
from engine.pricing.exposure.exposure import exposure
from engine.pricing.implied.volatilities import implied
from engine.pricing.paths.paths import paths, write_paths
from engine.pricing.price import price
from engine.simulation.runtime import BackendReport, Runtime

__all__ = ["BackendReport", "Runtime", "calibrate", "explain", "exposure", "implied", "paths", "price", "write_paths"]
