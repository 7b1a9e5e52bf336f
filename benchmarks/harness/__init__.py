"""What the sections share: stopwatches, jobs in processes of their own, tables and the plot."""
