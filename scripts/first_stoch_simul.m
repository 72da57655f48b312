function varargout = stoch_simul(M_, options_, oo_, var_list)
  % Stands in for Dynare's stoch_simul, so that an unedited file runs up to its first one.
  % It saves Dynare's answers there, and ends Octave.
  original = fileread(fullfile(fileparts(which('resol')), 'stoch_simul.m'));
  file = fopen('dynare_stoch_simul.m', 'w');
  fputs(file, regexprep(original, 'stoch_simul\(', 'dynare_stoch_simul(', 'once'));
  fclose(file);
  rehash();

  n = M_.orig_endo_nbr;
  out.variables = strjoin(M_.endo_names(1:n)', ' ');
  out.shock_names = strjoin(M_.exo_names', ' ');
  out.order = options_.order;
  options_.order = min(options_.order, 3);
  options_.periods = 0;
  [options_.noprint, options_.nograph, options_.nocorr, options_.nodecomposition] = deal(true);
  [options_.TeX, options_.conditional_variance_decomposition] = deal(false, []);
  options_.pruning = options_.order > 1;

  bare = options_;
  [bare.irf, bare.nomoments, bare.loglinear] = deal(0, true, false);
  [info, solved, used, M_] = dynare_stoch_simul(M_, bare, oo_, {});
  if info(1)
    error(get_error_message(info, bare));
  end
  if ~options_.steadystate_flag && ~options_.linear
    % At its default tolerance, Dynare's own steady state can be off by more than ours.
    [bare.solve_tolf, bare.solve_tolx, bare.dynatol.f] = deal(1e-12, 1e-14, 1e-12);
    oo_.steady_state = solved.dr.ys;
    [info, tighter] = dynare_stoch_simul(M_, bare, oo_, {});
    if ~info(1)
      solved = tighter;
      oo_.steady_state = solved.dr.ys;
    end
  end
  order = 1 + isfield(solved.dr, 'ghxx') + isfield(solved.dr, 'ghxxx');
  randn('state', 0);
  out.shocks = randn(10, M_.exo_nbr) .* sqrt(diag(M_.Sigma_e))';
  out.steady = solved.dr.ys(1:n);
  out.path = simult_(M_, used, solved.dr.ys, solved.dr, out.shocks, order)(1:n, end-9:end)';

  % What the file's own options report. Above first order, Dynare simulates its responses.
  if order == 1 && n <= 150
    try
      [options_.irf, options_.nomoments] = deal(min(options_.irf, 4), false);
      [~, reported] = dynare_stoch_simul(M_, options_, oo_, var_list);
      out.reported = strjoin(reported.var_list', ' ');
      [out.mean, out.std] = deal(reported.mean, sqrt(abs(diag(reported.var))));
      out.responses = reported.irfs;
    end
  end
  save('-v7', 'out.mat', 'out');
  exit(0);
end
