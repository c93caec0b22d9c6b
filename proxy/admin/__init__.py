"""The admin port: the dashboard, the JSON API and the metrics."""
