# The design of participants.csv, participants-dated.csv and outcomes.csv. Their data are simulated.
arms: [usual_care, cash]
factors:
  sex: [F, M]
outcome:
  type: continuous
  better: lower
stages: [20, 20, 20]
follow_up_stages: 1
allocation:
  method: robust
  assignment: balanced
