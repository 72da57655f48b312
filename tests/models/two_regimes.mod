// Investment has a floor, and capital is costly to adjust while investment is above normal.
var c k i mu z;
varexo e;
parameters alpha beta delta phi psi;
alpha = 0.33; beta = 0.96; delta = 0.1; phi = 0.975; psi = 0.5;
model;
  [name='Euler', bind='BOOM']
  c^(-2) + psi*(i - 1.03*steady_state(i)) - mu
    = beta*(c(+1)^(-2)*(alpha*exp(z(+1))*k^(alpha-1) + 1 - delta) - (1-delta)*mu(+1));
  [name='Euler', relax='BOOM']
  c^(-2) - mu = beta*(c(+1)^(-2)*(alpha*exp(z(+1))*k^(alpha-1) + 1 - delta) - (1-delta)*mu(+1));
  c + i = exp(z)*k(-1)^alpha;
  k = (1-delta)*k(-1) + i;
  [name='floor', relax='FLOOR'] mu = 0;
  [name='floor', bind='FLOOR'] i = phi*steady_state(i);
  z = 0.9*z(-1) + e;
end;
steady_state_model;
  z = 0; mu = 0; k = (alpha/(1/beta - 1 + delta))^(1/(1-alpha)); i = delta*k; c = k^alpha - i;
end;
shocks; var e; stderr 0.015; end;
occbin_constraints;
  name 'FLOOR'; bind i < phi*steady_state(i); relax mu < 0;
  name 'BOOM'; bind i > 1.03*steady_state(i);
end;
