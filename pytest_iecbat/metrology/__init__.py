"""How well each value was measured: accuracy, uncertainty and calibration."""
