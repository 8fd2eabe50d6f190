"""The only place that knows frames, dtypes, names and the wording of input errors."""
