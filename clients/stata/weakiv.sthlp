{smcl}
{title:weakiv: weak-instrument tests and robust confidence sets}

{p 8 16 2}{cmd:weakiv} [{it:an ivreg2, ivreghdfe, ivregress or xtivreg2 line}]

{pstd}The command's own name may be left out, and is then {cmd:ivreg2}. With nothing after it, {cmd:weakiv} repeats the last
such command on the data in memory. Lags follow {cmd:tsset} or {cmd:xtset}. The work is done in Stata's Python, or on the
server in the global {cmd:WEAKIV_URL}.

{pstd}The option {cmd:advice(published)} recommends only tests and sets as their papers define them.

{title:Stored results}

{synoptset 22}
{synopt:{cmd:r(verdict)}}strong, weak or undetermined{p_end}
{synopt:{cmd:r(published_verdict)}}the verdict of the papers' own procedure{p_end}
{synopt:{cmd:r(estimator)}, {cmd:r(inference)}}the estimator and the set to report{p_end}
{synopt:{cmd:r(headline)}, {cmd:r(summary)}}the conclusion, and the whole advice, in words{p_end}
{synopt:{cmd:r(max_relative_bias)}}the largest bias that cannot be ruled out{p_end}
{synopt:{cmd:r(F_eff)}}the first regressor's effective F{p_end}
{synopt:{cmd:r(statistic)}, {cmd:r(critical_value)}}the test that decided{p_end}
{synopt:{cmd:r(N)}, {cmd:r(N_clust)}, {cmd:r(k)}}rows, clusters and instruments{p_end}
{synopt:{cmd:r(table)}}the Wald results, with a column for each term{p_end}
{synopt:{cmd:r(set)}}a row for each piece of the robust sets; an infinite end is missing{p_end}

{title:Limits}

{pstd}Only the Python half is tested, against a stand-in for Stata's {cmd:sfi} module. The ado file has not been run in Stata.
