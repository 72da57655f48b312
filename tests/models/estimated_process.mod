// Only the product of `scale` and the shock's deviation shows in the data.
var x y;
varexo e;
parameters rho scale;
rho = 0.5; scale = 1;
model(linear);
  x = rho*x(-1) + scale*e;
  y = 2*x;
end;
shocks; var e; stderr 1; end;
estimated_params;
@#ifdef unidentified
  stderr e, 1, 0.1, 3, uniform_pdf, , , 0, 10;
  scale, 1, 0.1, 3, uniform_pdf, , , 0, 10;
@#else
  stderr e, inv_gamma_pdf, 1, 0.5;
@#endif
  rho, beta_pdf, 0.5, 0.2;
end;
varobs x;
