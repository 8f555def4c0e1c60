SEARCH_OBJECTS = \
  auto.o \
  core/search/climb.o \
  core/search/climb_axes.o \
  core/search/climb_level.o \
  core/search/climb_line.o \
  core/search/level.o \
  core/search/mirrors.o \
  core/search/path.o \
  core/search/probe.o \
  core/search/quadratic.o \
  core/search/rim.o \
  core/search/search.o \
  core/search/search_ascent.o \
  core/search/search_modes.o \
  core/search/search_starts.o \
  core/search/search_status.o \
  core/search/starts.o \
  core/search/survey.o \
  core/search/swarm.o \
  core/search/trace.o \
  core/search/trails.o \
  core/search/valleys.o
