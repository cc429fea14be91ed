"""Certified reduced basis models for FEniCSx."""
