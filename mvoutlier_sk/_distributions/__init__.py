"""Null distributions, and the thresholds that follow from them."""
