SCENE_OBJECTS = \
  scene.o \
  core/scene/ascent.o \
  core/scene/cloud.o \
  core/scene/curvature.o \
  core/scene/lookup.o \
  core/scene/lookup_scan.o \
  core/scene/marginals.o \
  core/scene/solver.o
