from weakiv.analysis.catalogue import manual_table

print(manual_table())
