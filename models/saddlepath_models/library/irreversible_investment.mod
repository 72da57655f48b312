// A real business cycle model in which investment has a floor
//
// The floor is a share phi of steady-state investment, so it is slack in the steady state.

var c  (long_name='Consumption')
    k  (long_name='Capital')
    i  (long_name='Investment')
    y  (long_name='Output')
    mu (long_name='Multiplier on the floor')
    z  (long_name='Log productivity');
varexo e (long_name='Productivity shock');
parameters alpha beta delta gamma phi rho sigma;

alpha = 0.33;
beta  = 0.96;
delta = 0.1;
gamma = 2;
phi   = 0.975;
rho   = 0.9;
sigma = 0.013;

model;
  [name='Euler']
  c^(-gamma) - mu = beta*(c(+1)^(-gamma)*(alpha*y(+1)/k + 1 - delta) - (1-delta)*mu(+1));
  [name='production']        y = exp(z)*k(-1)^alpha;
  [name='resources']         c + i = y;
  [name='capital']           k = (1-delta)*k(-1) + i;
  [name='floor', mcp='mu>0'] i = phi*steady_state(i);
  [name='productivity']      z = rho*z(-1) + sigma*e;
end;

steady_state_model;
  z  = 0;
  mu = 0;
  k  = (alpha/(1/beta - 1 + delta))^(1/(1-alpha));
  y  = k^alpha;
  i  = delta*k;
  c  = y - i;
end;

shocks;
  var e; stderr 1;
end;

estimated_params;
  alpha, beta_pdf,  0.33,  0.02;
  gamma, gamma_pdf, 2,     0.3;
  rho,   beta_pdf,  0.9,   0.02;
  sigma, gamma_pdf, 0.013, 0.002;
end;
