"""From the caller's containers to arrays, and back."""
