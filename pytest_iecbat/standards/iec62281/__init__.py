"""IEC 62281:2004: safety of lithium cells and batteries during transport."""
