"""The model, its equations, and the two ways to solve them."""
