// Two countries share their risks, and each has a floor on investment: four states.
@#define countries = ["1", "2"]
var c;
@#for j in countries
var k@{j} i@{j} y@{j} mu@{j} z@{j};
varexo e@{j};
@#endfor
parameters alpha beta delta gamma phi floor rho sigma;
alpha = 0.36; beta = 0.96; delta = 0.08; gamma = 2; phi = 0.5; floor = 0.9; rho = 0.9;
sigma = 0.015;

model;
  2*c = y1 + y2 - i1 - i2 - phi/2*((k1 - k1(-1))^2/k1(-1) + (k2 - k2(-1))^2/k2(-1));
  @#for j in countries
  # g@{j} = k@{j}(+1)/k@{j} - 1;
  c^(-gamma)*(1 + phi*(k@{j}/k@{j}(-1) - 1)) - mu@{j}
    = beta*(c(+1)^(-gamma)*(alpha*y@{j}(+1)/k@{j} + 1 - delta + phi/2*g@{j}*(g@{j} + 2))
            - (1-delta)*mu@{j}(+1));
  y@{j} = exp(z@{j})*k@{j}(-1)^alpha;
  k@{j} = (1-delta)*k@{j}(-1) + i@{j};
  [mcp='mu@{j}>0'] i@{j} = floor*steady_state(i@{j});
  z@{j} = rho*z@{j}(-1) + sigma*e@{j};
  @#endfor
end;

initval;
  c = 1.3;
  @#for j in countries
  k@{j} = 5; i@{j} = 0.4; y@{j} = 1.8;
  @#endfor
end;

shocks; var e1 = 1; var e2 = 1; end;
