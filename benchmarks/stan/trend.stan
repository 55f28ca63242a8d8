// A trend whose slope changes at given times, plus seasonal waves: the linear model of
// Taylor and Letham (2018), "Forecasting at scale".
data {
  int T, K, S;
  vector[T] t, y;
  vector[S] t_change;
  matrix[T, K] X;
  vector<lower=0>[K] sigmas;
  real<lower=0> tau;
}
transformed data {
  matrix[T, S] since = fdim(rep_matrix(t, S), rep_matrix(t_change', T));
}
parameters {
  real k, m;
  vector[S] delta;
  real<lower=0> sigma_obs;
  vector[K] beta;
}
model {
  [k, m] ~ normal(0, 5);
  delta ~ double_exponential(0, tau);
  sigma_obs ~ normal(0, 0.5);
  beta ~ normal(0, sigmas);
  y ~ normal(m + k * t + since * delta + X * beta, sigma_obs);
}
