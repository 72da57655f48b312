// A business-cycle model in which the volatility of productivity moves.
//
// The linearised model does not feel volatility, so its process is calibrated. The rest is
// estimated from the growth of output and consumption.

var y (long_name='Output') c (long_name='Consumption') invest (long_name='Investment')
    n (long_name='Hours') k a g vol output_growth consumption_growth;
varexo e_a e_g e_vol;
parameters alpha beta delta gamma psi g_ss rho_a rho_g rho_vol;

alpha = 0.33; beta = 0.99; delta = 0.025; gamma = 3;
rho_a = 0.9; rho_g = 0.8; rho_vol = 0.85;

model;
  c^(-gamma) = beta*c(+1)^(-gamma)*(alpha*y(+1)/k + 1 - delta);
  psi*n = c^(-gamma)*(1 - alpha)*y/n;
  y = exp(a)*k(-1)^alpha*n^(1 - alpha);
  k = (1 - delta)*k(-1) + invest;
  y = c + invest + g_ss*exp(g);
  a = rho_a*a(-1) + exp(vol)*e_a;
  g = rho_g*g(-1) + e_g;
  vol = rho_vol*vol(-1) + e_vol;
  output_growth = log(y/y(-1));
  consumption_growth = log(c/c(-1));
end;

steady_state_model;
  n = 1;
  k = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
  y = k^alpha;
  invest = delta*k;
  g_ss = 0.2*y;
  c = y - invest - g_ss;
  psi = c^(-gamma)*(1 - alpha)*y;
end;

shocks;
  var e_a; stderr 0.012;
  var e_g; stderr 0.04;
  var e_vol; stderr 0.4;
end;

estimated_params;
  gamma, gamma_pdf, 2.5, 1;
  rho_a, beta_pdf, 0.8, 0.1;
  rho_g, beta_pdf, 0.8, 0.1;
  stderr e_a, inv_gamma_pdf, 0.01, 0.02;
  stderr e_g, inv_gamma_pdf, 0.03, 0.05;
end;

varobs output_growth consumption_growth;
