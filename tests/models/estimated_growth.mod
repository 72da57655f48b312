// Every kind of prior and of estimated quantity. With `logs`, the other options of `estimation`.
@#ifndef logs
@#define logs = 0
@#endif
var y c k i a g;
varexo e_a e_g;
parameters alpha beta delta sigma rho_a rho_g g_ss drift;
alpha = 0.33; beta = 0.98; delta = 0.05; sigma = 2; rho_a = 0.8; rho_g = 0.6; g_ss = 0.3;
drift = 0.001;

model;
  c^(-sigma) = beta*c(+1)^(-sigma)*(alpha*y(+1)/k + 1 - delta);
  y = a*k(-1)^alpha;
  k = (1 - delta)*k(-1) + i;
  y = c + i + g;
  log(a) = rho_a*log(a(-1)) + e_a;
  log(g/g_ss) = rho_g*log(g(-1)/g_ss) + e_g;
end;

@#if logs
steady_state_model;
  a = 1; g = g_ss; k = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
  y = k^alpha; i = delta*k; c = y - i - g;
end;
observation_trends;
  y (drift);
  c (drift/2);
end;
@#else
initval;
  a = 1; g = 0.3; k = 10; y = 2.1; i = 0.5; c = 1.3;
end;
@#endif

shocks;
  var e_a; stderr 0.01;
  var e_g; stderr 0.05;
  var c; stderr 0.004;
end;

estimated_params;
  stderr e_a, inv_gamma_pdf, 0.01, inf;
  stderr e_g, inv_gamma2_pdf, 0.05, 0.03;
  stderr i, 0.006, gamma_pdf, 0.005, 0.002;
  corr e_a, e_g, beta_pdf, 0, 0.3, -1, 1;
  corr c, i, normal_pdf, 0, 0.2;
  alpha, 0.33, 0.2, 0.5, normal_pdf, 0.33, 0.02;
  sigma, gamma_pdf, 2, 0.5, 0.5;
  rho_a, beta_pdf, 0.7, 0.1;
  rho_g, uniform_pdf, , , 0.1, 0.95;
  g_ss, weibull_pdf, 0.3, 0.05;
@#if logs
  drift, normal_pdf, 0, 0.002;
@#endif
end;
estimated_params_init;
  rho_a, 0.8;
end;
estimated_params_bounds;
  sigma, 0.6, 5;
end;

varobs y c i;
estimation(datafile=observed, first_obs=3, nobs=75, presample=2, mh_replic=0, plot_priors=0, smoother
@#if logs
  , loglinear, lik_init=2
@#endif
  ) y c k i a g;
