# Thrombectomy for stroke, judged on the whole Rankin scale at three months. All is made up.
# 300 people give a power of about 90% for an odds ratio of 2.
designs:
  stroke:
    arms: [usual_care, thrombectomy]
    arm_labels: {usual_care: Usual care, thrombectomy: Thrombectomy}
    baseline:
      site: {type: site}
      NIHSS: {type: number, min: 0, max: 42}
    outcome:
      type: ordinal
      levels: ["0", "1", "2", "3", "4", "5", "6"]
      better: lower
      name: Modified Rankin scale at three months
    stages: [75, 75, 75, 75]
    follow_up_stages: 1
    allocation: {objective: equal, assignment: minimization}

scenarios:
  expected:
    arms:
      usual_care: {shares: [0.04, 0.08, 0.13, 0.17, 0.26, 0.13, 0.19]}
      thrombectomy: {odds_ratio: 2}
    recruitment_per_month: 15
    outcome_after_months: 3
    reporting_lag_months: 0.25
    follow_up_months: 4
    dropout: 0.03
    baseline:
      NIHSS: {mean: 17, sd: 5, slope: 0.1}
      site: {levels: {Ashby: {share: 0.4}, Brook: {share: 0.35}, Carrow: {share: 0.25}}}

replicates: 2000
seed: 1
sample_size: {power: 0.9}
