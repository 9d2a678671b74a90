"""Decides which sample gets which chamber and channel, and when.

`itineraries` plans where each sample's tests can run. `scheduler` reserves those positions during a
run, through `client` and `store`. `allocation` decides which reservations are granted. `forecast`
runs the same code on a virtual clock to predict the timetable.
"""
