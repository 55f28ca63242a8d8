// Stan's kinds of variable, each with a known distribution. `fault` adds a user's mistake.
data {
  int<lower=0, upper=2> fault;
}
parameters {
  real<lower=0> p_rate;
  real<lower=0, upper=p_rate> g_below;
  real<offset=100, multiplier=10> level;
  array[0] real nothing;
  ordered[2] pair;
  array[2] simplex[3] shares;
  unit_vector[3] direction;
  sum_to_zero_vector[3] effects;
  cholesky_factor_corr[3] L;
  cov_matrix[2] Sigma;
  tuple(real, real<lower=0, upper=1>) both;
  complex z;
  real x;
}
transformed parameters {
  matrix[3, 3] Omega = multiply_lower_tri_self_transpose(L);
}
model {
  p_rate ~ gamma(5, 1);
  g_below ~ uniform(0, p_rate);
  level ~ normal(100, 10);
  pair ~ std_normal();
  shares ~ dirichlet([2, 3, 5]);
  effects ~ normal(0, sqrt(1.5));
  L ~ lkj_corr_cholesky(3);
  Sigma ~ wishart(8, identity_matrix(2));
  both.1 ~ normal(-3, 2);
  both.2 ~ beta(4, 2);
  [get_real(z), get_imag(z)] ~ normal([1, 2], 1);
  x ~ std_normal();
  if (fault == 1) {
    // A bound that the declaration lacks.
    x ~ uniform(-1, 100);
  }
  if (fault == 2) {
    target += x > 0;
  }
}
generated quantities {
  real predicted = normal_rng(level, 5);
  int count = poisson_rng(p_rate);
  int high = level > 110;
  real undefined = log(both.1);
}
