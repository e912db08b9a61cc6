"""Signs what an app publishes."""
