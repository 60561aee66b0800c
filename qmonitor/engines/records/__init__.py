"""States given a record, and the number of its clicks, for any model. See docs/records.md."""
