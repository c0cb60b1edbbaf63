"""Faults, the user's edits, the decision on each, and the findings.

A finder is a survey whose result has faults, and a mender a stage that names their kind. `mending`
stands around those steps as the host runs them. All that is found, asked for and done is kept as
rows of one type, `Repair`, whose channels count from 1, with 0 for all.
"""
