// A small open economy that borrows against collateral valued at a market price
//
// Debt is limited to a share kappa of income, part of which is non-traded. When the limit binds,
// spending falls, the price of non-traded goods falls with it, and the limit tightens again.

var c_T (long_name='Traded consumption')
    c   (long_name='Consumption')
    p   (long_name='Price of non-traded goods')
    b   (long_name='Foreign debt')
    lam (long_name='Marginal utility of traded goods')
    mu  (long_name='Multiplier on the collateral constraint')
    y_T (long_name='Traded income');
varexo e (long_name='Traded income shock');
parameters beta R gamma omega xi kappa rho sigma;

beta  = 0.945;
R     = 1.04;
gamma = 2;
omega = 0.5;   // weight of traded goods
xi    = 0.83;  // elasticity of substitution between the goods
kappa = 0.32;
rho   = 0.55;
sigma = 0.05;

model;
  [name='basket']           c^(1-1/xi) = omega*c_T^(1-1/xi) + 1 - omega;
  [name='marginal utility'] lam = omega*c^(1/xi-gamma)*c_T^(-1/xi);
  [name='price']            p = (1-omega)/omega*c_T^(1/xi);
  [name='budget']           c_T + R*b(-1) = y_T + b;
  [name='Euler']            lam = beta*R*lam(+1) + mu;
  [name='collateral', mcp='mu>0'] kappa*(y_T + p) = b;
  [name='income']           log(y_T) = rho*log(y_T(-1)) + sigma*e;
end;

initval;
  y_T = 1; c_T = 1; c = 1; p = 1; b = 0.6; lam = 0.5; mu = 0.01;
end;

shocks;
  var e; stderr 1;
end;

estimated_params;
  kappa, beta_pdf,  0.32, 0.02;
  gamma, gamma_pdf, 2,    0.3;
  rho,   beta_pdf,  0.55, 0.05;
  sigma, gamma_pdf, 0.05, 0.01;
end;
