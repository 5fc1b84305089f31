"""What a task does on a worker."""
