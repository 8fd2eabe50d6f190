"""The flexible regression model of format 2."""
