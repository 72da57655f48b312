// An impatient household with risky income and a limit on its debt
//
// Impatience makes the limit bind in the steady state. Risk makes the household save away from it.

var c  (long_name='Consumption')
    b  (long_name='Debt')
    mu (long_name='Multiplier on the limit')
    y  (long_name='Income');
varexo e (long_name='Income shock');
parameters beta R gamma limit rho sigma;

beta  = 0.945;
R     = 1.05;
gamma = 2;
limit = 1;
rho   = 0.9;
sigma = 0.02;

model;
  [name='budget']            c + R*b(-1) = y + b;
  [name='Euler']             c^(-gamma) = beta*R*c(+1)^(-gamma) + mu;
  [name='limit', mcp='mu>0'] limit = b;
  [name='income']            log(y) = rho*log(y(-1)) + sigma*e;
end;

steady_state_model;
  y  = 1;
  b  = limit;
  c  = y - (R-1)*b;
  mu = (1-beta*R)*c^(-gamma);
end;

shocks;
  var e; stderr 1;
end;

estimated_params;
  gamma, gamma_pdf, 2,    0.3;
  rho,   beta_pdf,  0.9,  0.02;
  sigma, gamma_pdf, 0.02, 0.003;
end;
