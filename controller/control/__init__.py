"""One period's decision: reports and the time in, a plan and a reason out. No I/O, no clock.

An `Inbox` takes messages as they come and keeps each cell's latest word and traffic `Estimate`.
Once a period it gives out a frozen `View`, which a `Planner` turns into a `Decision`.
"""
