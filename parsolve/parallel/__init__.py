"""What ranks do together: routing by key, ghost updates, and stopping."""
