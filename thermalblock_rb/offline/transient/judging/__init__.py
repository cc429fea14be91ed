"""How large the bounds of step responses are at the training points, and what would lower them."""
