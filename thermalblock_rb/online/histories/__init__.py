"""What a user gives for a run: times, and series of the parameters. No model is solved here."""
