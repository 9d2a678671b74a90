"""IEC 62620, secondary lithium cells and batteries for industrial use: clauses 6 and 7."""
