"""What every kind of job shares: plan, tune, run and finalise, here or on workers."""
