// Firms that default, and three ways for banks to book unexpected loan losses
//
// After Shokri, Abrishami and Mehrara (2020), who adapt Hristov and Huelsewig (2017) to Iran. An
// equation's number is the paper's, and S marks a supplied one. docs/models/loan_losses.md lists
// what is supplied or corrected here.
//
// Quarterly, in levels. Interest rates and inflation are gross, quantities are real. Capital,
// hours, their prices and the loan that pays for them are fixed in t for production in t+1.
//
// The macro variable `variant` chooses the banks' practice:
//   CU  bad loans are rolled over, against a fixed provision
//   BM  the loan rate is set in advance, and unexpected losses hit equity at once
//   AT  the terms are set after the aggregate shocks, so no loss is unexpected
// AT_same_quarter is AT with inputs that produce in the quarter of their hire, as in equation 23.

@#ifndef variant
  @#define variant = "BM"
@#endif
@#if !(variant in ["CU", "BM", "AT", "AT_same_quarter"])
  @#error "variant must be CU, BM, AT or AT_same_quarter"
@#endif
@#define after_shocks = variant in ["AT", "AT_same_quarter"]

var
  // Households
  c       (long_name='Consumption')
  lam     (long_name='Marginal utility')
  mb      (long_name='Base money')
  r       (long_name='Deposit and policy rate')
  n       (long_name='Hours')
  w       (long_name='Wage')
  pi_w    (long_name='Gross wage inflation')
  // Firms
  k       (long_name='Capital')
  invest  (long_name='Investment')
  qk      (long_name='Price of capital')
  rk      (long_name='Rent of capital')
  y       (long_name='Output')
  mc      (long_name='Marginal cost')
  infl    (long_name='Gross inflation')
  l       (long_name='Loans')
  om      (long_name='Default threshold')
  defr    (long_name='Default rate')
  loss    (long_name='Loan losses per unit of output')
  // Banks
  prem    (long_name='Default premium')
  r_l     (long_name='Loan rate')
  r_real  (long_name='Booked return on loans')
  eqb     (long_name='Bank equity')
  car     (long_name='Capital ratio')
  prof    (long_name='Bank payoff, with its equity')
  netprof (long_name='Bank profit')
  dep     (long_name='Deposits')
  // The state
  dc      (long_name='Domestic credit')
  mu      (long_name='Gross growth of domestic credit')
  fr      (long_name='Foreign reserves')
  g       (long_name='Government spending')
  seign   (long_name='Seigniorage')
  tax     (long_name='Lump-sum taxes')
  // Driving processes
  z_a     (long_name='Productivity')
  z_c     (long_name='Taste for consumption')
  z_m     (long_name='Taste for money')
  z_i     (long_name='Investment cost')
  z_g     (long_name='Spending disturbance')
  z_e     (long_name='Bank equity disturbance')
  xi      (long_name='Elasticity of goods demand')
  phi     (long_name='Elasticity of labour demand')
  oil     (long_name='Oil revenue')
  chi_f   (long_name='Fiscal dominance');

varexo e_a e_c e_i e_g e_e e_xi e_phi e_m e_chi e_mu e_oil;

parameters
  bet hab sig_c sig_m eta xi_n alph delt kap theta theta_w om_lo recov zet nu
  g_share fr_share delt_fr g_adj g_oil mu_chi chi_g chi_oil a_oil
  xi_ss phi_ss z_m_ss chi_f_ss
  rho_a rho_c rho_i rho_g rho_e rho_xi rho_phi rho_m rho_chi rho_mu rho_oil
  md burn shock_scale
  om_hi payout prem_ss eqb_ss g_ss oil_ss;  // these six follow from the steady state

// Three readings. The paper as printed has 0, 1 and 1.
md = 1;             // money demand depends on the interest rate
burn = 0;           // the costs of changing prices and wages use no goods
shock_scale = 0.1;  // at 1, quarterly inflation has a standard deviation of 68%

// The paper's calibration
alph = 0.412;  bet = 0.9648;  delt = 0.024;  g_share = 0.22;

// Calibrated once, to a premium of 0.019 and a default rate of 0.134
om_lo = 0.49215;  recov = 0.97082;

// Assumed
phi_ss = 6;  fr_share = 0.5;  delt_fr = 0.1;  chi_oil = 0.1;  a_oil = 0.1;

// The paper's posterior means
hab = 0.82;  sig_c = 3.01;  sig_m = 0.68;  eta = 1.53;  xi_n = 0.91;  z_m_ss = 5.91;
xi_ss = 2.69;  theta = 20.26;  theta_w = 40.11;  kap = 19.93;  zet = 10.15;  nu = 0.15;
g_adj = 0.12;  g_oil = 0.06;  chi_f_ss = 0.34;  mu_chi = 1.5;  chi_g = 0.18;
rho_a = 0.86;  rho_c = 0.92;  rho_i = 0.97;  rho_g = 0.61;  rho_e = 0.71;  rho_xi = 0.69;
rho_phi = 0.77;  rho_m = 0.68;  rho_chi = 0.8;  rho_mu = 0.92;  rho_oil = 0.18;

model;
  # sdf     = bet*lam(+1)/lam;
  # gi      = z_i*invest/invest(-1);
  # gi1     = z_i(+1)*invest(+1)/invest;
  # capcost = zet/2*(car(-1)-nu)^2*eqb(-1)/infl;
  # pcost   = theta/2*(infl-1)^2;

  // Households and unions
  [name='3 marginal utility']
  lam = z_c*(c - hab*c(-1))^(-sig_c);
  [name='4 money demand']
  lam*(1 - md/r) = z_m*mb^(-sig_m);
  [name='5 deposits']
  1 = sdf*r/infl(+1);
  [name='9 wages']
  theta_w*(pi_w-1)*pi_w = theta_w*sdf*(pi_w(+1)-1)*pi_w(+1)^2/infl(+1)
    + (1-phi)*sdf*n/infl(+1) + phi*xi_n*n^(1+eta)/(lam*w);
  [name='10 wage inflation']
  w = w(-1)*pi_w/infl;

  // Capital producers
  [name='12 accumulation']
  k = invest + (1-delt)*k(-1);
  [name='13 capital']
  qk = sdf*(rk/infl(+1) + (1-delt)*qk(+1));
  [name='14 investment']
  qk = 1 + kap*(gi-1)*gi + kap/2*(gi-1)^2 - sdf*kap*(gi1-1)*gi1*invest(+1)/invest;

  // Firms. They borrow no more than their factor bill unless credit is free.
@#if variant == "AT_same_quarter"
  [name='23 production']
  y = z_a*k^alph*n^(1-alph);
@#else
  [name='18 production']
  y = z_a*k(-1)^alph*n(-1)^(1-alph);
@#endif
  [name='19 working capital', binds='off_bound']
  l = rk*k + w*n  ⟂  r_l > 1;
  [name='21 capital demand']
@#if variant == "AT_same_quarter"
  rk*r_l = alph*(n/k)^(1-alph)*z_a*mc;
@#else
  sdf*rk*r_l/infl(+1) = alph*(n/k)^(1-alph)*sdf*z_a(+1)*mc(+1);
@#endif
  [name='22 factor mix']
  alph*w*n = (1-alph)*rk*k;
  [name='25 prices']
  theta*infl*(infl-1) = theta*sdf*infl(+1)*(infl(+1)-1)*y(+1)/y + 1 - xi + xi*mc;

  // A firm defaults if its own productivity, uniform from om_lo to om_hi, falls below om. The
  // bank is owed om, and recovers part of what the defaulters produce on average.
  [name='28 default threshold']
@#if after_shocks
  om = r_l*l/y + burn*pcost;
@#else
  om = r_l(-1)*l(-1)/(infl*y) + burn*pcost;
@#endif
  [name='S default rate']
  defr = (om - om_lo)/(om_hi - om_lo)  ⟂  0 < defr < 1;
  [name='34, 35 loan losses']
  loss = defr*(om - recov*(om_lo + defr*(om_hi - om_lo)/2));

  // Banks
  [name='35 default premium']
@#if variant == "BM"
  prem = infl(+1)*y(+1)*loss(+1)/l;
@#elseif after_shocks
  prem = y*loss/l;
@#else
  prem = prem_ss;
@#endif
  [name='36 booked return']
@#if variant == "BM"
  r_real = r_l(-1) - infl*y*loss/l(-1);
@#else
  r_real = r_l(-1) - prem(-1);
@#endif
  [name='33 loan rate']
  r_l = r - zet*(car-nu)*car^2 + prem;
  [name='S capital ratio']
  car = eqb/l;
  [name='30 bank payoff']
  prof = ((r_real - r(-1))*l(-1) + r(-1)*eqb(-1))/infl - capcost;
  [name='S bank profit']
  netprof = prof - eqb(-1)/infl;
  [name='37 bank equity']
  (1+payout)*eqb = prof + (z_e-1)*eqb_ss;
  [name='31 balance sheet']
  dep = l - eqb;

  // The central bank, the government and the goods market
  [name='38 base money']
  mb = dc + fr;
  [name='39 foreign reserves']
  fr = (1-delt_fr)*fr(-1)/infl + oil;
  [name='40 domestic credit']
  dc = dc(-1)*mu/infl;
  [name='41 credit rule']
  log(mu) = rho_mu*log(mu(-1)) + (1-rho_mu)*mu_chi*log(chi_f/chi_f_ss) + e_mu;
  [name='45 seigniorage']
  seign = mb - mb(-1)/infl;
  [name='49 spending']
  log(g/g_ss) = (1-g_adj)*log(g(-1)/g_ss) + g_adj*log(z_g) + g_oil*log(oil/oil_ss);
  [name='52 taxes']
  tax = g + seign*(1-chi_f)/chi_f;
  [name='53 goods market']
  y = c + invest + g + kap/2*(gi-1)^2*invest + capcost + burn*(pcost*y + theta_w/2*(pi_w-1)^2*w);

  // Driving processes
  [name='57 z_a']
  log(z_a) = rho_a*log(z_a(-1)) + e_a + a_oil*e_oil;
  [name='55 z_c']
  log(z_c) = rho_c*log(z_c(-1)) + e_c;
  [name='55 z_m']
  log(z_m/z_m_ss) = rho_m*log(z_m(-1)/z_m_ss) + e_m;
  [name='55 z_i']
  log(z_i) = rho_i*log(z_i(-1)) + e_i;
  [name='55 z_g']
  log(z_g) = rho_g*log(z_g(-1)) + e_g;
  [name='55 z_e']
  log(z_e) = rho_e*log(z_e(-1)) + e_e;
  [name='55 xi']
  log(xi/xi_ss) = rho_xi*log(xi(-1)/xi_ss) + e_xi;
  [name='55 phi']
  log(phi/phi_ss) = rho_phi*log(phi(-1)/phi_ss) + e_phi;
  [name='55 oil']
  log(oil/oil_ss) = rho_oil*log(oil(-1)/oil_ss) + e_oil;
  [name='56 chi_f']
  log(chi_f/chi_f_ss) = rho_chi*log(chi_f(-1)/chi_f_ss) + chi_g*log(g/g_ss) + e_chi - chi_oil*e_oil;
end;

// The variants share it. A suffix _y marks a ratio to output.
steady_state_model;
  z_a = 1;  z_c = 1;  z_i = 1;  z_g = 1;  z_e = 1;
  z_m = z_m_ss;  xi = xi_ss;  phi = phi_ss;  chi_f = chi_f_ss;

  // Prices and default. Firms' own productivity has mean 1.
  infl = 1;  pi_w = 1;  mu = 1;  qk = 1;
  r = 1/bet;  r_real = r;  rk = r - 1 + delt;
  mc = 1 - 1/xi;  om = mc;
  om_hi = 2 - om_lo;
  defr = max(0, (om - om_lo)/(om_hi - om_lo));
  loss = defr*(om - recov*(om + om_lo)/2);
  r_l = r/(1 - loss/om);  prem = r_l - r;  prem_ss = prem;

  // Quantities
  k_y = alph*mc/(rk*r_l);
  c_y = 1 - g_share - delt*k_y;
  per_hour = k_y^(alph/(1-alph));
  w = (1-alph)*mc*per_hour/r_l;
  n = ((1 - 1/phi)*bet*w/xi_n*((1-hab)*c_y*per_hour)^(-sig_c))^(1/(eta+sig_c));
  y = per_hour*n;  k = k_y*y;  invest = delt*k;  c = c_y*y;
  lam = ((1-hab)*c)^(-sig_c);

  // Banks pay out just enough to keep their capital at the target.
  l = rk*k + w*n;  car = nu;  eqb = nu*l;  eqb_ss = eqb;  dep = l - eqb;
  payout = r - 1;  prof = r*eqb;  netprof = prof - eqb;

  // The state
  mb = (z_m/(lam*(1 - md/r)))^(1/sig_m);
  fr = fr_share*mb;  dc = mb - fr;  oil = delt_fr*fr;  oil_ss = oil;
  g = g_share*y;  g_ss = g;  seign = 0;  tax = g;
end;

// The paper's posterior means, read as per cent
shocks;
  var e_a;   stderr 0.0269*shock_scale;
  var e_c;   stderr 0.0038*shock_scale;
  var e_i;   stderr 0.0104*shock_scale;
  var e_g;   stderr 0.1148*shock_scale;
  var e_e;   stderr 0.0113*shock_scale;
  var e_xi;  stderr 0.0006*shock_scale;
  var e_phi; stderr 0.0649*shock_scale;
  var e_m;   stderr 0.0275*shock_scale;
  var e_chi; stderr 0.0014*shock_scale;
  var e_mu;  stderr 0.0015*shock_scale;
  var e_oil; stderr 0.0028*shock_scale;
end;

// The paper also observes dc over mb, which mb = dc + fr makes redundant.
varobs c invest infl g n mb w fr;

// The paper's priors, except that on prem_ss, which the steady state sets
estimated_params;
  hab,      beta_pdf, 0.8, 0.01;
  sig_c,    gamma_pdf, 2.9, 0.05;
  sig_m,    gamma_pdf, 1, 0.05;
  eta,      gamma_pdf, 1.5, 0.1;
  xi_n,     gamma_pdf, 0.9, 0.1;
  z_m_ss,   gamma_pdf, 5, 0.2;
  xi_ss,    gamma_pdf, 2.7, 0.3;
  theta,    normal_pdf, 20, 0.5;
  theta_w,  normal_pdf, 40, 0.5;
  kap,      normal_pdf, 20, 0.2;
  zet,      normal_pdf, 20, 1;
  nu,       beta_pdf, 0.1, 0.01;
  g_adj,    beta_pdf, 0.1, 0.01;
  g_oil,    normal_pdf, 0.1, 0.05;
  chi_f_ss, beta_pdf, 0.3, 0.05;
  mu_chi,   normal_pdf, 1.5, 0.1;
  chi_g,    normal_pdf, 0, 0.05;
  rho_a,    beta_pdf, 0.9, 0.01;
  rho_c,    beta_pdf, 0.75, 0.05;
  rho_i,    beta_pdf, 0.9, 0.01;
  rho_g,    beta_pdf, 0.9, 0.05;
  rho_e,    beta_pdf, 0.7, 0.08;
  rho_xi,   beta_pdf, 0.7, 0.13;
  rho_phi,  beta_pdf, 0.7, 0.03;
  rho_m,    beta_pdf, 0.7, 0.01;
  rho_chi,  beta_pdf, 0.8, 0.01;
  rho_mu,   beta_pdf, 0.9, 0.01;
  rho_oil,  beta_pdf, 0.3, 0.09;
  stderr e_a,   inv_gamma_pdf, 0.03*shock_scale, 0.002*shock_scale;
  stderr e_c,   inv_gamma_pdf, 0.005*shock_scale, 0.0006*shock_scale;
  stderr e_i,   inv_gamma_pdf, 0.015*shock_scale, 0.001*shock_scale;
  stderr e_g,   inv_gamma_pdf, 0.12*shock_scale, 0.015*shock_scale;
  stderr e_e,   inv_gamma_pdf, 0.015*shock_scale, 0.015*shock_scale;
  stderr e_xi,  inv_gamma_pdf, 0.001*shock_scale, 0.015*shock_scale;
  stderr e_phi, inv_gamma_pdf, 0.08*shock_scale, 0.005*shock_scale;
  stderr e_m,   inv_gamma_pdf, 0.03*shock_scale, 0.001*shock_scale;
  stderr e_chi, inv_gamma_pdf, 0.001*shock_scale, 0.0003*shock_scale;
  stderr e_mu,  inv_gamma_pdf, 0.002*shock_scale, 0.0003*shock_scale;
  stderr e_oil, inv_gamma_pdf, 0.004*shock_scale, 0.001*shock_scale;
end;
