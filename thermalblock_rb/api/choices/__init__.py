"""What `reduce` chooses for a build: its tolerances, its largest size and its norm."""
