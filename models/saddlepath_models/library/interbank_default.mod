// Iran's interbank market with default, collateral constraints and three kinds of risk
//
// After Tavakolian and Esfandiari (2024), who join the banks of Gerali, Neri, Sessa and Signoretti
// (2010) to an interbank market. docs/models/interbank_default.md lists what is supplied or
// corrected here.
//
// Quarterly, in levels. Interest rates are net and nominal, inflation is gross, quantities are
// real. A rate dated t is paid in t+1, and so are bank profits dated t.
//
// With variant = "repo", the central bank lends in the interbank market whatever holds the
// interbank rate at its usual spread over the policy rate.

@#ifndef variant
  @#define variant = "baseline"
@#endif
@#if !(variant in ["baseline", "repo"])
  @#error "variant must be baseline or repo"
@#endif

var
  // Patient households
  c_P     (long_name='Consumption, patient')
  h_P     (long_name='Housing, patient')
  d_P     (long_name='Deposits')
  l_P     (long_name='Hours, patient')
  lam_P   (long_name='Marginal utility, patient')
  w_P     (long_name='Wage, patient')
  pie_wP  (long_name='Wage inflation, patient')
  // Impatient households
  c_I     (long_name='Consumption, impatient')
  h_I     (long_name='Housing, impatient')
  l_I     (long_name='Hours, impatient')
  lam_I   (long_name='Marginal utility, impatient')
  w_I     (long_name='Wage, impatient')
  pie_wI  (long_name='Wage inflation, impatient')
  b_I     (long_name='Loans to households')
  s_I     (long_name='Collateral multiplier, households')
  // Entrepreneurs
  c_E     (long_name='Consumption, entrepreneurs')
  lam_E   (long_name='Marginal utility, entrepreneurs')
  b_E     (long_name='Loans to entrepreneurs')
  s_E     (long_name='Collateral multiplier, entrepreneurs')
  k       (long_name='Capital')
  u       (long_name='Utilisation')
  r_k     (long_name='Return on capital services')
  y       (long_name='Non-oil output')
  // Producers
  invest  (long_name='Investment')
  q_k     (long_name='Price of capital')
  x       (long_name='Retail markup')
  pie     (long_name='Gross inflation')
  J_r     (long_name='Retail profit')
  // Borrowing bank
  loans   (long_name='Loans')
  IB      (long_name='Interbank debt')
  K_b     (long_name='Bank capital')
  R_b     (long_name='Wholesale rate')
  delta_d (long_name='Default share')
  r_bh    (long_name='Loan rate, households')
  r_be    (long_name='Loan rate, entrepreneurs')
  J_db    (long_name='Profit, borrowing bank')
  // Lending bank
  s       (long_name='Interbank share of deposits')
  r_ib    (long_name='Interbank rate')
  r_d     (long_name='Deposit rate')
  J_sb    (long_name='Profit, lending bank')
  // Aggregates
  r       (long_name='Policy rate')
  gov     (long_name='Government spending')
  tax     (long_name='Lump-sum tax')
  q_h     (long_name='House price')
  c       (long_name='Consumption')
  y_T     (long_name='GDP')
  pie_w   (long_name='Wage inflation')
@#if variant == "repo"
  repo    (long_name='Central-bank lending')
@#endif
  // Exogenous processes
  eps_z   (long_name='Taste for consumption')
  eps_h   (long_name='Taste for housing')
  m_I     (long_name='Loan-to-value ratio, households')
  m_E     (long_name='Loan-to-value ratio, entrepreneurs')
  tfp     (long_name='Productivity')
  eps_qk  (long_name='Investment cost')
  eps_l   (long_name='Elasticity of labour demand')
  eps_y   (long_name='Elasticity of goods demand')
  eps_bh  (long_name='Elasticity of household loans')
  eps_be  (long_name='Elasticity of business loans')
  eps_d   (long_name='Elasticity of deposits')
  eps_g   (long_name='Spending disturbance')
  y_oil   (long_name='Oil revenue')
  eps_del (long_name='Default disturbance')
  eps_kb  (long_name='Balance-sheet disturbance')
  sig_del (long_name='Volatility of default')
  sig_oil (long_name='Volatility of oil revenue')
  sig_kb  (long_name='Volatility of bank capital');

varexo e_z e_h e_mi e_me e_ae e_l e_qk e_y e_bh e_be e_d e_g e_r
       e_del e_oil e_kb e_sig_del e_sig_oil e_sig_kb;

parameters
  beta_P beta_I beta_E j_h phi alpha mu delta xi_1 xi_2 a_P a_I a_E
  kappa_p kappa_w kappa_i iota_p iota_w
  kappa_bh kappa_be kappa_d kappa_kb Theta chi_db v_b Omega GB
  phi_R phi_pie phi_y
  pie_ss r_ss r_bh_ss r_be_ss m_I_ss m_E_ss eps_y_ss eps_l_ss g_share oil_share kb_ratio
  eps_bh_ss eps_be_ss eps_d_ss delta_b s_bar y_oil_ss  // these six follow from the targets
  rho_z rho_h rho_mi rho_me rho_ae rho_l rho_qk rho_y rho_bh rho_be rho_d rho_g
  rho_oil rho_del rho_kb
  sd_z sd_h sd_mi sd_me sd_ae sd_l sd_qk sd_y sd_bh sd_be sd_d sd_g sd_r sd_oil sd_del sd_kb
  rho_sig_del rho_sig_oil rho_sig_kb eta_del eta_oil eta_kb shock_scale;

// 1 gives the paper's shocks, under which output has a standard deviation of 42%.
shock_scale = 0.1;

// Preferences and technology
beta_P = 0.9943;  beta_I = 0.975;  beta_E = 0.975;
j_h = 0.2;  phi = 1;  alpha = 0.25;  mu = 0.8;  delta = 0.025;
xi_1 = 0.045914;  xi_2 = 0.0045914;

// Banks
chi_db = 122;  // cost of default; the paper also studies 45
v_b = 0.08;  GB = 1;
Omega = 1;     // share of profit retained; the closed-form steady state needs 1

// Steady-state targets
pie_ss = 1.04;  r_ss = 0.0532;  r_bh_ss = 0.06455;  r_be_ss = 0.0641;
m_I_ss = 0.7;  m_E_ss = 0.35;  eps_y_ss = 6;  eps_l_ss = 5;
g_share = 0.25;  oil_share = 0.16043;  kb_ratio = 0.1189;

// The paper's posterior means
a_P = 0.47;  a_I = 0.59;  a_E = 0.65;
kappa_p = 32.75;  kappa_w = 61.99;  kappa_i = 4.46;  iota_p = 0.63;  iota_w = 0.3;
kappa_bh = 20.96;  kappa_be = 27.39;  kappa_d = 9.07;  kappa_kb = 15.6;  Theta = 0.08;
phi_R = 0.58;  phi_pie = 1.86;  phi_y = -0.04;
rho_z = 0.62;    sd_z = 0.08;
rho_h = 0.97;    sd_h = 0.39;
rho_mi = 0.8;    sd_mi = 0.06;
rho_me = 0.76;   sd_me = 0.03;
rho_ae = 0.89;   sd_ae = 0.12;
rho_l = 0.4;     sd_l = 10.58/5;
rho_qk = 0.25;   sd_qk = 0.2;
rho_y = 0.24;    sd_y = 11.39/6;
rho_bh = 0.8;    sd_bh = 0.002;
rho_be = 0.7;    sd_be = 0.32;
rho_d = 0.51;    sd_d = 1.27;
rho_g = 0.79;    sd_g = 0.006;
rho_oil = 0.75;  sd_oil = 0.02;
rho_del = 0.35;  sd_del = 0.01;
rho_kb = 0.76;   sd_kb = 0.08;
sd_r = 0.02;

// Volatility processes, for which the paper reports no values
rho_sig_del = 0.8;  rho_sig_oil = 0.8;  rho_sig_kb = 0.8;
eta_del = 0.3;  eta_oil = 0.3;  eta_kb = 0.3;

model;
  # sdf_P  = beta_P*lam_P(+1)/lam_P;
  # sdf_I  = beta_I*lam_I(+1)/lam_I;
  # sdf_E  = beta_E*lam_E(+1)/lam_E;
  # f_u    = xi_1*(u-1) + xi_2/2*(u-1)^2;
  # f_u1   = xi_1*(u(+1)-1) + xi_2/2*(u(+1)-1)^2;
  # gap_i  = eps_qk*invest/invest(-1) - 1;
  # gap_i1 = eps_qk(+1)*invest(+1)/invest - 1;
  # gap_p  = pie - pie(-1)^iota_p*pie_ss^(1-iota_p);
  # gap_p1 = pie(+1) - pie^iota_p*pie_ss^(1-iota_p);
  # idx_w  = pie(-1)^iota_w*pie_ss^(1-iota_w);
  # idx_w1 = pie^iota_w*pie_ss^(1-iota_w);
  # r_net  = r_ib - delta_d*(1+r_ib);
  # adj_db = kappa_kb/2*(K_b/loans-v_b)^2*K_b + chi_db/2*(IB(-1)*delta_d(-1)/pie)^2
             + kappa_bh/2*(r_bh/r_bh(-1)-1)^2*r_bh*b_I + kappa_be/2*(r_be/r_be(-1)-1)^2*r_be*b_E;
  # adj_sb = Theta/2*((s-s_bar)*d_P)^2 + kappa_d/2*(r_d/r_d(-1)-1)^2*r_d*d_P;

  // Patient households
  [name='P1 marginal utility']
  lam_P = (1-a_P)*eps_z/(c_P - a_P*c_P(-1));
  [name='P2 housing']
  q_h = j_h*eps_h/(h_P*lam_P) + sdf_P*q_h(+1);
  [name='P3 deposits']
  1 = sdf_P*(1+r_d)/pie(+1);
  [name='P4 budget']
  c_P + q_h*(h_P-h_P(-1)) + d_P + eps_kb
    = w_P*l_P + ((1+r_d(-1))*d_P(-1) + J_sb(-1) + eps_kb(-1))/pie + J_r - tax;

  // Impatient households
  [name='I1 marginal utility']
  lam_I = (1-a_I)*eps_z/(c_I - a_I*c_I(-1));
  [name='I2 housing']
  q_h = j_h*eps_h/(h_I*lam_I) + sdf_I*q_h(+1) + s_I/lam_I*m_I*q_h(+1)*pie(+1);
  [name='I3 loans']
  1 = (1+r_bh)*(sdf_I/pie(+1) + s_I/lam_I);
  [name='I4 budget']
  c_I + q_h*(h_I-h_I(-1)) + (1+r_bh(-1))*b_I(-1)/pie = w_I*l_I + b_I + (1-Omega)*J_db(-1)/pie;
  [name='I5 collateral', mcp='s_I>0']
  m_I*q_h(+1)*pie(+1)*h_I = (1+r_bh)*b_I;

  // Unions
  [name='W1 wages, patient']
  kappa_w*(pie_wP-idx_w)*pie_wP = sdf_P*kappa_w*(pie_wP(+1)-idx_w1)*pie_wP(+1)^2/pie(+1)
    + (1-eps_l)*l_P + eps_l*l_P^(1+phi)/(w_P*lam_P);
  [name='W2 wages, impatient']
  kappa_w*(pie_wI-idx_w)*pie_wI = sdf_I*kappa_w*(pie_wI(+1)-idx_w1)*pie_wI(+1)^2/pie(+1)
    + (1-eps_l)*l_I + eps_l*l_I^(1+phi)/(w_I*lam_I);
  [name='W3 wage inflation, patient']
  pie_wP = pie*w_P/w_P(-1);
  [name='W4 wage inflation, impatient']
  pie_wI = pie*w_I/w_I(-1);
  [name='W5 wage inflation']
  pie_w = pie*(w_P+w_I)/(w_P(-1)+w_I(-1));

  // Entrepreneurs
  [name='E1 marginal utility']
  lam_E = (1-a_E)/(c_E - a_E*c_E(-1));
  [name='E2 capital']
  q_k = sdf_E*(r_k(+1)*u(+1) - f_u1 + (1-delta)*q_k(+1))
    + s_E/lam_E*m_E*(1-delta)*q_k(+1)*pie(+1);
  [name='E3 loans']
  1 = (1+r_be)*(sdf_E/pie(+1) + s_E/lam_E);
  [name='E4 budget']
  c_E + w_P*l_P + w_I*l_I + (1+r_be(-1))*b_E(-1)/pie + q_k*k + f_u*k(-1)
    = y/x + b_E + q_k*(1-delta)*k(-1);
  [name='E5 collateral', mcp='s_E>0']
  m_E*q_k(+1)*pie(+1)*(1-delta)*k = (1+r_be)*b_E;
  [name='E6 production']
  y = tfp*(u*k(-1))^alpha*(l_P^mu*l_I^(1-mu))^(1-alpha);
  [name='E7 return on capital']
  r_k = alpha*y/(x*u*k(-1));
  [name='E8 utilisation']
  r_k = xi_1 + xi_2*(u-1);
  [name='E9 labour demand, patient']
  w_P*l_P = mu*(1-alpha)*y/x;
  [name='E10 labour demand, impatient']
  w_I*l_I = (1-mu)*(1-alpha)*y/x;

  // Capital producers and retailers
  [name='K1 accumulation']
  k = (1-delta)*k(-1) + (1 - kappa_i/2*gap_i^2)*invest;
  [name='K2 investment']
  1 = q_k*(1 - kappa_i/2*gap_i^2 - kappa_i*gap_i*(1+gap_i))
    + sdf_E*q_k(+1)*kappa_i*gap_i1*(1+gap_i1)*invest(+1)/invest;
  [name='R1 prices']
  kappa_p*gap_p*pie = 1 - eps_y + eps_y/x + sdf_P*kappa_p*gap_p1*pie(+1)*y(+1)/y;
  [name='R2 retail profit']
  J_r = y*(1 - 1/x - kappa_p/2*gap_p^2);

  // The borrowing bank, which impatient households own
  [name='B1 balance sheet']
  loans = IB + K_b + eps_kb;
  [name='B2 bank capital']
  K_b*pie = (1-delta_b)*K_b(-1) + Omega*J_db(-1);
  [name='B3 wholesale rate']
  R_b = r_net - kappa_kb*(K_b/loans-v_b)*(K_b/loans)^2 + sdf_I*chi_db*(delta_d/pie(+1))^2*IB;
  [name='B4 default']
  delta_d = (1+r_ib)*pie(+1)^2/(sdf_I*chi_db*IB) + eps_del  ⟂  0 < delta_d < 1;
  [name='B5 profit']
  J_db = r_bh*b_I + r_be*b_E - r_net*IB - adj_db;
  [name='B6 loan rate, households']
  kappa_bh*(r_bh/r_bh(-1)-1)*r_bh/r_bh(-1) = 1 - eps_bh + eps_bh*R_b/r_bh
    + sdf_I*kappa_bh*(r_bh(+1)/r_bh-1)*(r_bh(+1)/r_bh)^2*b_I(+1)/b_I;
  [name='B7 loan rate, entrepreneurs']
  kappa_be*(r_be/r_be(-1)-1)*r_be/r_be(-1) = 1 - eps_be + eps_be*R_b/r_be
    + sdf_I*kappa_be*(r_be(+1)/r_be-1)*(r_be(+1)/r_be)^2*b_E(+1)/b_E;

  // The lending bank, which patient households own
@#if variant == "repo"
  [name='L1 balance sheet']
  IB - repo + GB = d_P;
  [name='L2 interbank share']
  IB - repo = s*d_P;
@#else
  [name='L1 balance sheet']
  IB + GB = d_P;
  [name='L2 interbank share']
  IB = s*d_P;
@#endif
  [name='L3 interbank supply']
  s = s_bar + (r_net - r)/(Theta*d_P)  ⟂  0 < s < 1;
  [name='L4 profit']
@#if variant == "repo"
  J_sb = r_net*(IB - repo) + r*GB - r_d*d_P - adj_sb;
@#else
  J_sb = r_net*IB + r*GB - r_d*d_P - adj_sb;
@#endif
  [name='L5 deposit rate']
  kappa_d*(r_d/r_d(-1)-1)*r_d/r_d(-1) = -1 - eps_d + eps_d*r/r_d
    + sdf_P*kappa_d*(r_d(+1)/r_d-1)*(r_d(+1)/r_d)^2*d_P(+1)/d_P;

  // Policy and markets. The resource constraint is implied.
  [name='G1 policy rate']
  1+r = (1+r_ss)^(1-phi_R)*(1+r(-1))^phi_R
    *((pie/pie_ss)^phi_pie*(y_T/y_T(-1))^phi_y)^(1-phi_R)*exp(shock_scale*sd_r*e_r);
  [name='G2 government budget']
@#if variant == "repo"
  gov + GB*(1+r(-1))/pie + repo = GB + tax + y_oil + (1+r_ib(-1))*(1-delta_d(-1))*repo(-1)/pie;
  [name='G4 repo']
  (1+r_ib)*(1-steady_state(delta_d)) = 1+r;
@#else
  gov + GB*(1+r(-1))/pie = GB + tax + y_oil;
@#endif
  [name='G3 spending']
  gov = g_share*eps_g*y;
  [name='M1 consumption']
  c = c_P + c_I + c_E;
  [name='M2 housing']
  h_P + h_I = 1;
  [name='M3 loans']
  loans = b_I + b_E;
  [name='M4 GDP']
  y_T = y + y_oil;

  // Exogenous processes
  [name='X1 eps_z']
  log(eps_z) = rho_z*log(eps_z(-1)) + shock_scale*sd_z*e_z;
  [name='X2 eps_h']
  log(eps_h) = rho_h*log(eps_h(-1)) + shock_scale*sd_h*e_h;
  [name='X3 m_I']
  log(m_I/m_I_ss) = rho_mi*log(m_I(-1)/m_I_ss) + shock_scale*sd_mi*e_mi;
  [name='X4 m_E']
  log(m_E/m_E_ss) = rho_me*log(m_E(-1)/m_E_ss) + shock_scale*sd_me*e_me;
  [name='X5 tfp']
  log(tfp) = rho_ae*log(tfp(-1)) + shock_scale*sd_ae*e_ae;
  [name='X6 eps_l']
  log(eps_l/eps_l_ss) = rho_l*log(eps_l(-1)/eps_l_ss) + shock_scale*sd_l*e_l;
  [name='X7 eps_qk']
  log(eps_qk) = rho_qk*log(eps_qk(-1)) + shock_scale*sd_qk*e_qk;
  [name='X8 eps_y']
  log(eps_y/eps_y_ss) = rho_y*log(eps_y(-1)/eps_y_ss) + shock_scale*sd_y*e_y;
  [name='X9 eps_bh']
  log(eps_bh/eps_bh_ss) = rho_bh*log(eps_bh(-1)/eps_bh_ss) + shock_scale*sd_bh*e_bh;
  [name='X10 eps_be']
  log(eps_be/eps_be_ss) = rho_be*log(eps_be(-1)/eps_be_ss) + shock_scale*sd_be*e_be;
  [name='X11 eps_d']
  log(eps_d/eps_d_ss) = rho_d*log(eps_d(-1)/eps_d_ss) + shock_scale*sd_d*e_d;
  [name='X12 eps_g']
  log(eps_g) = rho_g*log(eps_g(-1)) + shock_scale*sd_g*e_g;
  [name='X13 eps_del']
  eps_del = rho_del*eps_del(-1) + shock_scale*sig_del(-1)*e_del;
  [name='X14 sig_del']
  log(sig_del/sd_del) = rho_sig_del*log(sig_del(-1)/sd_del) + eta_del*e_sig_del;
  [name='X15 y_oil']
  log(y_oil/y_oil_ss) = rho_oil*log(y_oil(-1)/y_oil_ss) + shock_scale*sig_oil(-1)*e_oil;
  [name='X16 sig_oil']
  log(sig_oil/sd_oil) = rho_sig_oil*log(sig_oil(-1)/sd_oil) + eta_oil*e_sig_oil;
  [name='X17 eps_kb']
  eps_kb = rho_kb*eps_kb(-1) + shock_scale*sig_kb(-1)*e_kb;
  [name='X18 sig_kb']
  log(sig_kb/sd_kb) = rho_sig_kb*log(sig_kb(-1)/sd_kb) + eta_kb*e_sig_kb;
end;

// Both collateral constraints bind. A suffix _y marks a ratio to output.
steady_state_model;
  eps_z = 1;  eps_h = 1;  tfp = 1;  eps_qk = 1;  eps_g = 1;  eps_del = 0;  eps_kb = 0;
  m_I = m_I_ss;  m_E = m_E_ss;  eps_l = eps_l_ss;  eps_y = eps_y_ss;
  sig_del = sd_del;  sig_oil = sd_oil;  sig_kb = sd_kb;

  // Prices
  pie = pie_ss;  pie_wP = pie;  pie_wI = pie;  pie_w = pie;
  q_k = 1;
  x = eps_y/(eps_y-1);
  r = r_ss;  r_bh = r_bh_ss;  r_be = r_be_ss;
  r_d = pie/beta_P - 1;
  nu_I = 1/(1+r_bh) - beta_I/pie;
  nu_E = 1/(1+r_be) - beta_E/pie;

  // Entrepreneurs
  ret_k = (1 - nu_E*m_E*(1-delta)*pie)/beta_E - (1-delta);
  u = sqrt(1 + 2*(ret_k-xi_1)/xi_2);
  r_k = xi_1 + xi_2*(u-1);
  k_y = alpha/(x*u*r_k);
  bE_y = m_E*pie*(1-delta)*k_y/(1+r_be);
  cE_y = (ret_k-delta)*k_y - ((1+r_be)/pie-1)*bE_y;

  // Households
  wlP_y = mu*(1-alpha)/x;
  wlI_y = (1-mu)*(1-alpha)/x;
  qh_cI = j_h/(1 - beta_I - nu_I*m_I*pie);
  bI_cI = m_I*pie*qh_cI/(1+r_bh);
  cI_y = wlI_y/(1 + ((1+r_bh)/pie-1)*bI_cI);
  IB_y = (1-kb_ratio)*(bI_cI*cI_y + bE_y);
  cP_y = wlP_y + 1 - 1/x + ((1+r)/pie-1)*IB_y - g_share + oil_share;

  // Levels
  l_P = ((eps_l-1)/eps_l*wlP_y/cP_y)^(1/(1+phi));
  l_I = ((eps_l-1)/eps_l*wlI_y/cI_y)^(1/(1+phi));
  y = (u*k_y)^(alpha/(1-alpha))*l_P^mu*l_I^(1-mu);
  k = k_y*y;  invest = delta*k;
  c_P = cP_y*y;  c_I = cI_y*y;  c_E = cE_y*y;  c = c_P + c_I + c_E;
  lam_P = 1/c_P;  lam_I = 1/c_I;  lam_E = 1/c_E;
  s_I = nu_I*lam_I;  s_E = nu_E*lam_E;
  b_I = bI_cI*c_I;  b_E = bE_y*y;  loans = b_I + b_E;
  q_h = j_h*c_P/(1-beta_P) + qh_cI*c_I;
  h_I = qh_cI*c_I/q_h;  h_P = 1 - h_I;
  w_P = wlP_y*y/l_P;  w_I = wlI_y*y/l_I;
  J_r = y*(1 - 1/x);
  y_oil_ss = oil_share*y;  y_oil = y_oil_ss;  y_T = y + y_oil;
  gov = g_share*y;
  tax = gov + GB*((1+r)/pie - 1) - y_oil;

  // Banks. The default share's other root, near 1, is spurious.
  K_b = kb_ratio*loans;  IB = loans - K_b;  d_P = IB + GB;
  s = IB/d_P;  s_bar = s;
@#if variant == "repo"
  repo = 0;
@#endif
  delta_d = (1 - sqrt(1 - 4*(1+r)*pie^2/(beta_I*chi_db*IB)))/2;
  r_ib = (1+r)/(1-delta_d) - 1;
  R_b = r - kappa_kb*(kb_ratio-v_b)*kb_ratio^2 + beta_I*chi_db*(delta_d/pie)^2*IB;
  J_db = r_bh*b_I + r_be*b_E - r*IB - kappa_kb/2*(kb_ratio-v_b)^2*K_b
         - chi_db/2*(IB*delta_d/pie)^2;
  J_sb = (r - r_d)*d_P;
  delta_b = 1 - pie + Omega*J_db/K_b;
  eps_bh_ss = r_bh/(r_bh-R_b);  eps_bh = eps_bh_ss;
  eps_be_ss = r_be/(r_be-R_b);  eps_be = eps_be_ss;
  eps_d_ss = r_d/(r-r_d);       eps_d = eps_d_ss;
end;

shocks;
  var e_z = 1; var e_h = 1; var e_mi = 1; var e_me = 1; var e_ae = 1;
  var e_l = 1; var e_qk = 1; var e_y = 1; var e_bh = 1; var e_be = 1;
  var e_d = 1; var e_g = 1; var e_r = 1; var e_del = 1; var e_oil = 1;
  var e_kb = 1; var e_sig_del = 1; var e_sig_oil = 1; var e_sig_kb = 1;
end;

varobs invest c q_h y_oil pie pie_w IB b_I b_E r_d r r_ib r_bh r_be;

// The paper's priors
estimated_params;
  kappa_p,  gamma_pdf, 50, 20;
  kappa_w,  gamma_pdf, 50, 20;
  kappa_i,  gamma_pdf, 2.5, 1;
  kappa_bh, gamma_pdf, 6, 2.5;
  kappa_be, gamma_pdf, 3, 2.5;
  kappa_d,  gamma_pdf, 10, 2.5;
  kappa_kb, gamma_pdf, 15, 5;
  Theta,    gamma_pdf, 0.1, 0.05;
  a_P,      beta_pdf, 0.5, 0.1;
  a_I,      beta_pdf, 0.5, 0.1;
  a_E,      beta_pdf, 0.5, 0.1;
  iota_w,   beta_pdf, 0.5, 0.15;
  iota_p,   beta_pdf, 0.5, 0.15;
  phi_R,    beta_pdf, 0.75, 0.1;
  phi_pie,  gamma_pdf, 2, 0.5;
  phi_y,    normal_pdf, 0.1, 0.15;
  rho_z,    beta_pdf, 0.8, 0.1;
  rho_h,    beta_pdf, 0.8, 0.1;
  rho_mi,   beta_pdf, 0.8, 0.1;
  rho_me,   beta_pdf, 0.8, 0.1;
  rho_ae,   beta_pdf, 0.8, 0.1;
  rho_l,    beta_pdf, 0.8, 0.1;
  rho_qk,   beta_pdf, 0.8, 0.1;
  rho_y,    beta_pdf, 0.8, 0.1;
  rho_bh,   beta_pdf, 0.8, 0.1;
  rho_be,   beta_pdf, 0.8, 0.1;
  rho_d,    beta_pdf, 0.8, 0.1;
  rho_g,    beta_pdf, 0.8, 0.1;
  rho_oil,  beta_pdf, 0.8, 0.1;
  rho_del,  beta_pdf, 0.8, 0.1;
  rho_kb,   beta_pdf, 0.8, 0.1;
  sd_z,     inv_gamma_pdf, 0.003, 0.025;
  sd_h,     inv_gamma_pdf, 0.05, 0.05;
  sd_mi,    inv_gamma_pdf, 0.003, 0.025;
  sd_me,    inv_gamma_pdf, 0.003, 0.025;
  sd_ae,    inv_gamma_pdf, 0.005, 0.025;
  sd_l,     inv_gamma_pdf, 0.005, 0.025;
  sd_qk,    inv_gamma_pdf, 0.005, 0.025;
  sd_y,     inv_gamma_pdf, 0.005, 0.025;
  sd_bh,    inv_gamma_pdf, 0.003, 0.025;
  sd_be,    inv_gamma_pdf, 0.003, 0.025;
  sd_d,     inv_gamma_pdf, 0.003, 0.025;
  sd_g,     inv_gamma_pdf, 0.005, 0.025;
  sd_oil,   inv_gamma_pdf, 0.005, 0.025;
  sd_del,   inv_gamma_pdf, 0.003, 0.025;
  sd_kb,    inv_gamma_pdf, 0.003, 0.025;
  sd_r,     inv_gamma_pdf, 0.005, 0.025;
end;
