"""The flexible model: a learned centre, spread and tail for each response."""
