"""Plays the same generated scenarios on Selenium's hub and on `gridlane hub`, and compares what each did.

plan         A seed's fleet, and the creates that its clients may send.
stage        Those nodes and clients at one hub. It takes a step, and waits until the hub has done all that follows.
steps        Draws the next step from those that are possible.
views        What a hub shows, in words that are the same in every run.
keda         What KEDA's scaler concludes from that.
tour         One fixed scenario, which calls every route in good and bad ways.
differences  The differences that are allowed. The manual's table is this list.
compare      Records a scenario on Selenium's hub, and replays it on ours.
"""
