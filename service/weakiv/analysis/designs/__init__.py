"""The designs. Each states its problem and decides the advice; `choose` says which serves a study."""
