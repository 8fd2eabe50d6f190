"""Fits the models of ``_legacy``. Only the adaptive and the cellwise detector import it."""
