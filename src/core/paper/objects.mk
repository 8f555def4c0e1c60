PAPER_OBJECTS = \
  paper.o \
  core/paper/chain.o \
  core/paper/proposal.o \
  core/paper/proposal_amis.o \
  core/paper/proposal_fixed.o \
  core/paper/proposal_lais.o \
  core/paper/proposal_pmc.o \
  core/paper/sampler.o \
  core/paper/weigh.o
