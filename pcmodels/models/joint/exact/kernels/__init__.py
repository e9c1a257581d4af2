"""The joint model's compiled sweeps. Symbols and equation numbers are those of Zhou et al. (2017).

| our name         | in the paper               | meaning                                                   |
|------------------|----------------------------|-----------------------------------------------------------|
| risk             | exp(eta'X_j)               | relative hazard of death, r_j                             |
| hazard           | Lambda_0(t)                | cumulative baseline hazard, L(t)                          |
| exit_hazard      |                            | L(T_j) r_j                                                |
| exits            | Phi_j(t, X_i)              | j is in i's comparison set up to the epoch exits[j]       |
| last_epoch       | I(T_i >= t)                | i is at risk up to this epoch                             |
| marks            | W dH in (6), Q N dH in (7) | what each visit adds                                      |
| weighted         | exp(gamma'X) (1, X)        | w (1, X); with theta = beta + gamma in (7)                |
| means            | Xbar_i(t)                  | row 0 is 1 / (the set's sum of w), and the rest are Xbar  |
| own              |                            | the at-risk sums of w (1, X) in the group itself          |
| rate             |                            | the set's marks over its sum of w                         |
| centred_exposure |                            | the group's at-risk sum of w (X - Xbar)                   |
| from_visits      | in Omega1 + Omega2         | what a subject's visits add, to their own set and others  |
| as_comparator    | in Omega2                  | what a subject's weight adds to others' sets              |
| case_weight      | the normal multipliers     |                                                           |
| draws            | eta*, Lambda_0*            | the perturbed terminal fit of Omega3, Omega6 and Omega9   |
| paths            | F(t, x) in (8) and (9)     | cumulative residuals                                      |

| module         | sweeps                                                                    |
|----------------|---------------------------------------------------------------------------|
| fitted_sets    | one group's comparison set, at the fitted hazard                          |
| scores         | equations (6) and (7), and Omega1, Omega2, Omega4 and Omega5              |
| across_groups  | the perturbed sets of Omega3 and Omega6, many groups at once              |
| across_draws   | the same, many draws at once, for few covariate patterns                  |
| residual_draws | Omega7 to Omega9                                                          |
"""
