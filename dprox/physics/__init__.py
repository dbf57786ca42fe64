"""Physical measurements: slip events and regimes, bubbles and interfaces."""
