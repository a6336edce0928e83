"""The methods that Glatthaar et al. compare C-DCR with."""
