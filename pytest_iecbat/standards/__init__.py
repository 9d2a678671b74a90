"""The standards, each in its own folder, and the code that plans and assesses a campaign by them."""
