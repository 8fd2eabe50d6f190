"""The base class, then one detector a file. Import detectors from ``mvoutlier_sk``."""
