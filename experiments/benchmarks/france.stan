functions {
  vector seir(real t, vector y, real contact, data real N) {
    real infected = contact * y[1] * y[3] / N;
    return [-infected, infected - y[2] / 4, y[2] / 4 - y[3], y[3]]';
  }
}
data {
  int<lower=1> days;
  int<lower=1, upper=days - 1> T;
  array[days] int<lower=0> counts;
  real<lower=0> N;
  real<lower=0> tolerance;
}
transformed data {
  array[days] real ts = linspaced_array(days, 1, days);
}
parameters {
  real<lower=0> growth_rate;
  real<lower=0> q;
  real<lower=0, upper=1> reported_fraction;
  real<lower=0> initial_cases;
  real<lower=0> dispersion;
}
transformed parameters {
  vector[days] expected;
  {
    real contact = (1 + 4 * growth_rate) * (1 + growth_rate);
    real R = initial_cases / reported_fraction;
    real I = growth_rate * R;
    real E = 4 * (1 + growth_rate) * I;
    array[T] vector[4] early = ode_rk45_tol(seir, [N - E - I - R, E, I, R]', 0, ts[:T],
                                            tolerance, tolerance, 512, contact, N);
    array[days - T] vector[4] late = ode_rk45_tol(seir, early[T], T, ts[T + 1:],
                                                  tolerance, tolerance, 512, contact / q, N);
    vector[days + 1] removed = append_row(R, to_vector(append_array(early[:, 4], late[:, 4])));
    expected = reported_fraction * (removed[2:] - removed[:days]);
  }
}
model {
  growth_rate ~ lognormal(log(0.2), 0.5);
  q ~ lognormal(log(2), 0.7);
  reported_fraction ~ beta(5, 5);
  initial_cases ~ lognormal(log(949), 1);
  dispersion ~ lognormal(log(10), 1);
  counts ~ neg_binomial_2(expected, dispersion);
}
