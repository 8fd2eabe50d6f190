"""Work that several detectors share."""
