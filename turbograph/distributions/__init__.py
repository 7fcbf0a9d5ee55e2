"""Messages and priors, and the integrals and fits that any of them can fall back on."""
