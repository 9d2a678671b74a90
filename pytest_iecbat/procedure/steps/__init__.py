"""The kinds of step. Each module says what a step needs, how it is performed and how it is checked."""
