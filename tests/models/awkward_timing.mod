// Everything at once that makes timing and exogenous blocks hard: long leads inside nonlinear
// terms, long lags, news, a predetermined stock, a VAR, a law in products, stochastic volatility,
// correlated shocks, and a steady state left to Newton.
var c k i y lam q long_bond average_c a g v s taste expected_y2;
varexo e_a e_g e_news e_v e_s e_t;
predetermined_variables k;
parameters alpha beta delta habit phi rho g_bar sigma curvature;

alpha = 0.3; beta = 0.97; delta = 0.06; habit = 0.4; phi = 1.5; rho = 0.8; g_bar = 0.2;
sigma = 2; curvature = 2;

model;
  # gap = i/i(-1) - 1;
  # gap_next = i(+1)/i - 1;
  lam = taste*(c - habit*c(-1))^(-sigma);
  q*lam = beta*lam(+1)*(alpha*y(+1)/k(+1) + (1-delta)*q(+1));
  1 = q*(1 - phi/2*gap^curvature - phi*gap*(1+gap))
      + beta*lam(+1)/lam*q(+1)*phi*gap_next*(1+gap_next)^2;
  k(+1) = (1-delta)*k + i*(1 - phi/2*gap^curvature);
  y = exp(a + s)*k^alpha;
  y = c + i + g;
  long_bond = beta^3*lam(+3)/lam*exp(-0.1*c(+2)*y(+1)) + normcdf(e_a(+1));
  average_c = (c + c(-1) + sqrt(c(-2)*c(-3)))/3 + 0.1*diff(y) - steady_state(c);
  expected_y2 = EXPECTATION(-1)(y^2);
  a = rho*a(-1) + 0.1*v(-1) + e_a + e_news(-2);
  v = 0.5*v(-1) + 0.2*a(-1) + e_v;
  g = g_bar^(1-rho)*g(-1)^rho*exp(e_g);
  s = 0.3*s(-1) + 0.01*exp(3*v)*e_s;
  taste = exp(e_t);
end;

initval;
  k = 5; y = 1.6; i = 0.3; g = 0.2; c = 1.1; lam = 2; q = 1; long_bond = 1; taste = 1;
  expected_y2 = 2;
end;

shocks;
  var e_a; stderr 0.02;
  var e_g = 0.05^2;
  var e_news; stderr 0.01;
  var e_v; stderr 0.05;
  var e_s = 1;
  var e_t; stderr 0.02;
  corr e_a, e_g = 0.4;
  var e_a, e_v = -0.0003;
end;
