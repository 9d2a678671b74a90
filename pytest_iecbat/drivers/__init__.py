"""Instrument drivers: a short list of commands each, over a Modbus link or a VISA link."""
