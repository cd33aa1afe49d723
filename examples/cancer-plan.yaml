# A new drug for advanced cancer, judged on the time to death, with looks. All is made up.
# 190 deaths among 270 people give a power of about 80% for a hazard ratio of 0.65.
designs:
  cancer:
    arms: [chemotherapy, combination]
    arm_labels: {chemotherapy: Chemotherapy, combination: Combination therapy}
    factors: {ECOG: ["0", "1"]}
    outcome:
      type: time_to_event
      better: longer
      name: Overall survival
      planned_events: 190
    stages: [90, 90, 90]
    follow_up_stages: 3
    allocation: {objective: equal, assignment: balanced}
    analysis: {stopping: {spending: obrien_fleming}}

scenarios:
  expected:
    arms:
      chemotherapy: {median_months: 10}
      combination: {hazard_ratio: 0.65}
    recruitment_per_month: 12
    reporting_lag_months: 0.5
    follow_up_months: 21
    dropout_per_year: 0.03

replicates: 2000
seed: 1
sample_size: {power: 0.8}
power_curve: {effects: [0.5, 0.6, 0.7, 0.8, 0.9, 1]}
