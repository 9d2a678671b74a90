"""What fixtures hand out, and what stands behind it: steps, reservations and safety."""
