"""The full problem as distributed arrays, in units that suit the solvers."""
