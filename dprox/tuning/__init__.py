"""Noise models, SURE and SUGAR, and the searches that minimise them."""
