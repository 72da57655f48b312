// A New Keynesian economy whose policy rate cannot fall below zero
//
// Prices are costly to adjust, as in Rotemberg (1982). A rise in patience can call for a negative
// rate. If such spells are too frequent or too long, no equilibrium exists.

var c      (long_name='Consumption')
    y      (long_name='Output')
    pie    (long_name='Gross inflation')
    R      (long_name='Gross policy rate')
    R_rule (long_name='Rate that the rule calls for')
    d      (long_name='Log patience');
varexo e (long_name='Patience shock');
parameters beta epsilon kappa pie_star phi_pie phi_y rho sigma;

beta     = 0.9925;
epsilon  = 6;     // elasticity of demand
kappa    = 200;   // cost of adjusting prices
pie_star = 1.005;
phi_pie  = 2;
phi_y    = 0.25;
rho      = 0.75;
sigma    = 0.0045;

model;
  # gap      = pie/pie_star;
  # gap_next = pie(+1)/pie_star;
  [name='Euler'] 1 = beta*exp(d)*R*c/(c(+1)*pie(+1));
  [name='Phillips curve']
  kappa*(gap-1)*gap = 1 - epsilon + epsilon*c*y
                      + beta*exp(d)*kappa*c/c(+1)*(gap_next-1)*gap_next*y(+1)/y;
  [name='resources'] c = y*(1 - kappa/2*(gap-1)^2);
  [name='rule']      R_rule = pie_star/beta*gap^phi_pie*(y/steady_state(y))^phi_y;
  [name='zlb']       R = max(1, R_rule);
  [name='patience']  d = rho*d(-1) + sigma*e;
end;

steady_state_model;
  d      = 0;
  pie    = pie_star;
  R      = pie_star/beta;
  R_rule = R;
  y      = sqrt((epsilon-1)/epsilon);
  c      = y;
end;

shocks;
  var e; stderr 1;
end;

estimated_params;
  phi_pie, normal_pdf, 2,     0.15;
  kappa,   gamma_pdf,  200,   20;
  sigma,   gamma_pdf,  0.004, 0.0003;
end;
