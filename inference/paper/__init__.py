"""RFINFER as Cao, Sutton, Diao and Shenoy publish it: `Settings(model="paper")`.

It shares the reads, rates, candidates and output of the default model. Its kernels are its own, because its posterior
is a distribution for every epoch, where the default has one path for each container.
"""
