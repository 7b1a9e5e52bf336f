"""What the sections share: stopwatches, and jobs that run in processes of their own."""
