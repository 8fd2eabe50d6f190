"""The QR fit, and each row judged against the others."""
