"""From a Function to the straight simplices that a picture shows."""
