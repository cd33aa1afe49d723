# An antibody for severe asthma, judged on the exacerbations in a year. All is made up.
# 246 people give a power of about 90% for a rate ratio of 0.6.
designs:
  exacerbation:
    arms: [placebo, antibody]
    arm_labels: {placebo: Placebo, antibody: Antibody}
    factors: {oral steroids: ["no", "yes"]}
    outcome: {type: count, better: lower, name: Asthma exacerbations, due_after_days: 365}
    stages: [82, 82, 82]
    follow_up_stages: 2
    allocation: {objective: equal, assignment: balanced}

scenarios:
  expected:
    arms:
      placebo: {rate_per_year: 1.8, dispersion: 0.7}
      antibody: {rate_ratio: 0.6}
    recruitment_per_month: 18
    follow_up_months: 12
    dropout_per_year: 0.1

replicates: 2000
seed: 1
sample_size: {power: 0.9}
