"""Alerts reach people: what is open, what is due to be said, and sending it. See docs/alerts.md."""
