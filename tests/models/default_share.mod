// A borrower defaults on a share of its debt, between none and a cap, and pays twice that in costs.
var c b q d z;
varexo e;
parameters beta R gamma chi threshold cap rho sigma;
beta = 0.94;  R = 1.02;  gamma = 2;  chi = 0.6;  threshold = 0.5;  cap = 0.035;
rho = 0.7;  sigma = 0.04;

model;
  [name='budget']  c + (1+d)*b(-1) = exp(z) + q*b;
  [name='Euler']   q*c^-gamma = beta*(1+d(+1))*c(+1)^-gamma;
  [name='price']   q = (1-d(+1))/R;
  [name='default'] d = min(cap, max(0, chi*(b(-1)/exp(z) - threshold)));
  z = rho*z(-1) + sigma*e;
end;

initval; c = 1; b = 0.53; q = 0.96; d = 0.02; end;
shocks; var e = 1; end;
