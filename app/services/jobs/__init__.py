"""Work that runs in the background. The job tables are the record; the queue only wakes the workers."""
