"""What `simulate` and `fit` tell their user."""
