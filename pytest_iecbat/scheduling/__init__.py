"""Which sample gets which chamber and channel, and when: the reservations and the plan."""
