"""IEC 61960:2003, portable secondary lithium cells and batteries, and its GOST adoption."""
