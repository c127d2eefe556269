"""Small networks, and their training by gradient descent."""
