// Stochastic growth with log utility and full depreciation, which has a closed form
//
// After Brock and Mirman (1972). Whatever the shocks, k = alpha*beta*y and c = (1-alpha*beta)*y.

var c (long_name='Consumption')
    k (long_name='Capital')
    y (long_name='Output')
    z (long_name='Log productivity');
varexo e (long_name='Productivity shock');
parameters alpha beta rho sigma;

alpha = 0.36;
beta  = 0.96;
rho   = 0.9;
sigma = 0.02;

model;
  [name='Euler']        1/c = beta*alpha*y(+1)/(k*c(+1));
  [name='production']   y = exp(z)*k(-1)^alpha;
  [name='resources']    c + k = y;
  [name='productivity'] z = rho*z(-1) + sigma*e;
end;

steady_state_model;
  z = 0;
  k = (alpha*beta)^(1/(1-alpha));
  y = k^alpha;
  c = y - k;
end;

shocks;
  var e; stderr 1;
end;

estimated_params;
  alpha, beta_pdf,  0.36, 0.03;
  rho,   beta_pdf,  0.9,  0.03;
  sigma, gamma_pdf, 0.02, 0.004;
end;
