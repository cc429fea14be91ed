"""Living in a batch job: signals, failures, memory and progress."""
