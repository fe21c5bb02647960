"""Adaptive DBS over days. It follows band power alone, at the rate of the implant's decisions.

power = the patient's slow course × its fast variation × the dose-response of the current
  ▲                                                                              │
  └───────────── current ◄── the implant's threshold rule ◄── averaged power ◄───┘
"""
