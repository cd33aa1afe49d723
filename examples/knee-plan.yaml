# 300 people at 8 uneven sites, 20 a month, an outcome at six months, 15% dropout. All is made up.
designs:
  knee:
    arms: [usual_care, exercise]
    arm_labels: {usual_care: Usual care, exercise: Supervised exercise}
    factors: {sex: [F, M]}
    baseline:
      site: {type: site}
      age: {levels: [under 65, 65 or over]}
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
    secondary:
      injury: {type: binary, better: lower, name: Fall or injury, due_after_days: 182, safety: true}
    stages: [60, 60, 60, 60, 60]
    follow_up_stages: 2
    allocation: {method: robust, objective: power, assignment: balanced}

scenarios:
  expected:
    arms:
      usual_care: {mean: 50, sd: 12}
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
      site:
        levels:
          Ashby: {share: 0.26}
          Brook: {share: 0.2, shift: 2}
          Carrow: {share: 0.15, shift: -2}
          Dunmore: {share: 0.12, shift: 3}
          Elm: {share: 0.1}
          Fenwick: {share: 0.08, shift: -3}
          Glen: {share: 0.06, shift: 1}
          Holt: {share: 0.03, shift: 4}

replicates: 2000
seed: 1
sample_size: {power: 0.8}
