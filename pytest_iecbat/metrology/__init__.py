"""Works out how well each value was measured: accuracy, uncertainty, calibration, decision rule."""
