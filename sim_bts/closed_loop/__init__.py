"""The closed loop: an engine plays the traffic, its cells report, and a controller retunes them.

`playback` is the one loop, over either engine. It is steered offline by the control code alone, in
lockstep through real agents, a broker and the daemon, or live by a controller that runs elsewhere.
"""
