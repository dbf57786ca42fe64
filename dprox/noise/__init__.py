"""What the noise of a signal is: its level and colour, its spikes and its hum."""
