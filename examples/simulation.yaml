# Does adapting beat 1:1, and how many people does 90% power take?
# The means, spreads and delays are those of the paper's two-stratum case.
designs:
  adaptive: &trial
    arms: [usual_care, cash]
    factors: {sex: [F, M]}
    outcome: {type: continuous, better: lower}
    stages: [100, 100, 100, 100]
    allocation: {method: robust, assignment: balanced}
  guarded:
    <<: *trial
    allocation: {method: guarded}
  one-to-one:
    <<: *trial
    allocation: {method: robust, objective: equal}

scenarios:
  expected: &expected
    strata:
      - covariates: {sex: F}
        share: 0.64
        arms:
          usual_care: {mean: 2.98, sd: 2.06, delay: [0.63, 0.18, 0.05, 0.02]}
          cash: {mean: 2.5, sd: 0.36, delay: [0.64, 0.18, 0.07, 0.03]}
      - covariates: {sex: M}
        share: 0.36
        arms:
          usual_care: {mean: 2.72, sd: 0.31, delay: [0.54, 0.11, 0.21, 0.01]}
          cash: {mean: 2.47, sd: 0.82, delay: [0.55, 0.23, 0.1, 0.02]}
  drifting:
    <<: *expected
    drift: 0.2

replicates: 5000
seed: 1
sample_size: {power: 0.9}
power_curve: {effects: [-0.6, -0.45, -0.3, -0.15, 0]}
