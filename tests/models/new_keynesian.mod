// Three equations and public debt, so that policy can be too passive or too active.
var x pie i b u;
varexo e;
parameters beta kappa phi_pie phi_x phi_b rho;
beta = 0.99; kappa = 0.1; phi_pie = 1.5; phi_x = 0.125; phi_b = 0.1; rho = 0.5;
model(linear);
  [name='demand']   x = x(+1) - (i - pie(+1)) + u;
  [name='Phillips'] pie = beta*pie(+1) + kappa*x;
  [name='Taylor']   i = phi_pie*pie + phi_x*x;
  [name='debt']     b = (1/beta - phi_b)*b(-1) + i - pie/beta;
  u = rho*u(-1) + e;
end;
shocks; var e; stderr 0.01; end;
