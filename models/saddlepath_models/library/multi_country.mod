// Many countries with irreversible investment, after Brumm and Scheidegger (2017)
//
// A planner shares world output among N countries, whose capital is costly to adjust and cannot be
// sold. There are 2 N states and N constraints. Set N with a define.

@#ifndef N
  @#define N = 2
@#endif

var lam (long_name='Marginal utility');
varexo e_world;
parameters beta zeta delta rho sigma phi A;
beta = 0.99;  zeta = 0.36;  delta = 0.01;  rho = 0.95;  sigma = 0.01;  phi = 0.5;
A = (1 - beta*(1-delta))/(zeta*beta);  // so that capital is 1 in the steady state

@#for j in 1:N
  var k@{j} (long_name='Capital @{j}')  i@{j} (long_name='Investment @{j}')
      mu@{j} (long_name='Multiplier @{j}')  z@{j} (long_name='Log productivity @{j}');
  varexo e@{j};
  parameters gamma@{j};  // the elasticity of intertemporal substitution
  gamma@{j} = 0.25 + 0.75*(@{j}-1)/max(@{N}-1, 1);
@#endfor

model;
  @#for j in 1:N
    # g@{j} = k@{j}/k@{j}(-1) - 1;
    # g_next@{j} = k@{j}(+1)/k@{j} - 1;
    [name='Euler @{j}']
    lam*(1 + phi*g@{j}) = mu@{j} + beta*(lam(+1)*(zeta*A*exp(z@{j}(+1))*k@{j}^(zeta-1) + 1 - delta
      + phi/2*g_next@{j}*(g_next@{j} + 2)) - (1-delta)*mu@{j}(+1));
    [name='capital @{j}']
    k@{j} = (1-delta)*k@{j}(-1) + i@{j};
    [name='irreversibility @{j}', mcp='mu@{j}>0']
    i@{j} = 0;
    [name='productivity @{j}']
    z@{j} = rho*z@{j}(-1) + sigma*(e@{j} + e_world);
  @#endfor

  // With welfare weights of A^(1/gamma), a country consumes A*lam^-gamma.
  [name='resources']
  0
  @#for j in 1:N
    + A*exp(z@{j})*k@{j}(-1)^zeta
  @#endfor
  = 0
  @#for j in 1:N
    + A*lam^(-gamma@{j}) + i@{j} + phi/2*g@{j}^2*k@{j}(-1)
  @#endfor
  ;
end;

initval;
  lam = 1.4;
  @#for j in 1:N
    k@{j} = 1;  i@{j} = delta;
  @#endfor
end;

shocks;
  var e_world = 1;
  @#for j in 1:N
    var e@{j} = 1;
  @#endfor
end;
