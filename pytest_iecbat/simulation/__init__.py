"""Cell and chamber physics, and the instrument emulators over them. It knows no verdict."""
