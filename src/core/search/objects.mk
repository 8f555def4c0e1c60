SEARCH_OBJECTS = \
  auto.o \
  core/search/climb.o \
  core/search/mirrors.o \
  core/search/sampling.o \
  core/search/sampling_modes.o \
  core/search/search.o \
  core/search/search_modes.o \
  core/search/survey.o
