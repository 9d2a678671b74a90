"""A folder for each standard: its clause tests, tables, sampling plan and conclusion."""
