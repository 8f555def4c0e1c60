SAMPLING_OBJECTS = \
  core/sampling/candidates.o \
  core/sampling/chart.o \
  core/sampling/chart_fit.o \
  core/sampling/estimate.o \
  core/sampling/exploration.o \
  core/sampling/inner.o \
  core/sampling/logit_part.o \
  core/sampling/move.o \
  core/sampling/outer.o \
  core/sampling/piecewise.o \
  core/sampling/region.o \
  core/sampling/region_fit.o \
  core/sampling/regional.o \
  core/sampling/regression.o \
  core/sampling/ridge.o \
  core/sampling/sampling.o \
  core/sampling/sampling_audit.o \
  core/sampling/sampling_checks.o \
  core/sampling/sampling_regions.o \
  core/sampling/shells.o \
  core/sampling/tails.o
