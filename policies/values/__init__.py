"""Value functions of calendars, kept so that any period's offers can be scored without sampling.

Stock distributions go forward in time and values go backward. The expected revenue of a calendar
with period t changed is then one inner product of the two.
"""
