# Three treatments for knee pain against usual care, of which one works. All is made up.
# Its stages are only a start: `propose` finds the size, the looks and the allocation.
designs:
  knee-arms:
    arms: [usual_care, brace, injection, exercise]
    arm_labels:
      {usual_care: Usual care, brace: Brace, injection: Injection, exercise: Supervised exercise}
    baseline:
      pain: {type: number, min: 0, max: 100}
    outcome:
      type: continuous
      better: lower
      name: Knee pain
      unit: points
      due_after_days: 182
      readouts:
        week_6: {name: Knee pain at six weeks, due_after_days: 42}
        month_3: {name: Knee pain at three months, due_after_days: 91}
    stages: [200, 200, 200]

scenarios:
  one-works:
    arms:
      usual_care: {mean: 50, sd: 12}
      brace: {mean: 50, sd: 12}
      injection: {mean: 50, sd: 12}
      exercise: {mean: 46, sd: 12}
    recruitment_per_month: 20
    outcome_after_months: 6
    reporting_lag_months: 0.5
    dropout: 0.15
    readouts:
      week_6: {correlation: 0.6, effect_share: 0.5}
      month_3: {correlation: 0.75, effect_share: 0.8}
    baseline:
      pain: {mean: 58, sd: 12, slope: 0.5}

replicates: 4000
seed: 1
propose: {power: 0.9}
