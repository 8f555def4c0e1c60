SEARCH_OBJECTS = \
  auto.o \
  core/search/climb.o \
  core/search/climb_axes.o \
  core/search/climb_level.o \
  core/search/climb_line.o \
  core/search/evolution.o \
  core/search/guesses.o \
  core/search/improper_check.o \
  core/search/level.o \
  core/search/lines.o \
  core/search/mirrors.o \
  core/search/modes.o \
  core/search/path.o \
  core/search/probe.o \
  core/search/quadratic.o \
  core/search/search.o \
  core/search/search_ascent.o \
  core/search/search_begin.o \
  core/search/search_end.o \
  core/search/search_status.o \
  core/search/starts.o \
  core/search/survey.o \
  core/search/trace.o \
  core/search/trails.o \
  core/search/valleys.o
