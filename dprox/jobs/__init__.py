"""Jobs: plan, tune, run and finalise over many frames or records, into a result store."""
