"""Workers: they take the steps of jobs, run them and store what comes out."""
