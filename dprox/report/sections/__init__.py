"""What the page shows for each kind of job."""
