"""One emulator for each driver, written from the same register lists and command sets."""
