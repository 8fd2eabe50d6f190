"""Types, parameter checks, messages and joblib."""
