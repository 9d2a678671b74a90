"""Sub-section 38.3 of the UN Manual of Tests and Criteria, from secondary sources."""
