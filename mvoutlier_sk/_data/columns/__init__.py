"""What a column is: reading its cells, inferring its role, and writing cells back."""
