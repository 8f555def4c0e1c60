SAMPLING_OBJECTS = \
  core/sampling/atlas.o \
  core/sampling/chart.o \
  core/sampling/chart_fit.o \
  core/sampling/estimate.o \
  core/sampling/inner.o \
  core/sampling/move.o \
  core/sampling/outer.o \
  core/sampling/prospects.o \
  core/sampling/region.o \
  core/sampling/region_fit.o \
  core/sampling/regional.o \
  core/sampling/regression.o \
  core/sampling/sampling.o \
  core/sampling/sampling_audit.o \
  core/sampling/sampling_regions.o \
  core/sampling/sampling_tests.o \
  core/sampling/scouts.o \
  core/sampling/spine.o \
  core/sampling/tails.o \
  core/sampling/wall_part.o
