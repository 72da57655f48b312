# The bundled irreversible_investment for dolo. Capital is dated at the start of the period, and
# the multiplier m is measured in marginal utilities.
name: irreversible investment

symbols:
  states: [z, k]
  controls: [i, m]
  exogenous: [e]
  parameters: [alpha, beta, delta, gamma, phi, rho, sigma, floor]

definitions: |
  y[t] = exp(z[t])*k[t]^alpha
  c[t] = y[t] - i[t]

equations:
  arbitrage: |
    1 - m[t] - beta*(c[t]/c[t+1])^gamma*(alpha*y[t+1]/k[t+1] + (1-delta)*(1-m[t+1])) ⟂ -inf <= i[t] <= inf
    i[t] - floor ⟂ 0.0 <= m[t] <= inf
  transition: |
    z[t] = rho*z[t-1] + sigma*e[t]
    k[t] = (1-delta)*k[t-1] + i[t-1]

calibration:
  alpha: 0.33
  beta: 0.96
  delta: 0.1
  gamma: 2.0
  phi: 0.975
  rho: 0.9
  sigma: 0.013
  k: (alpha/(1/beta - 1 + delta))^(1/(1-alpha))
  i: delta*k
  floor: phi*i
  m: 0.0
  z: 0.0
  e: 0.0
  sd: sigma/(1 - rho^2)^0.5

exogenous: !Normal
  Σ: [[1.0]]

domain:
  z: [-4*sd, 4*sd]
  k: [0.96*k, 1.22*k]

options:
  grid: !Cartesian
    orders: [30, 30]
