*! weakiv 0.4.0: weak-instrument tests for an ivreg2 line. See -help weakiv-.
program weakiv, rclass
    version 16
    local line : copy local 0
    local code 198
    python: import weakiv_stata; weakiv_stata.main()
    if `code' exit `code'
    return add
end
