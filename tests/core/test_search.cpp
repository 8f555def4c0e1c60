// The parts of radis()'s search, each on a function whose answer is known.
#include <cmath>

#include "../../src/core/search/lines.h"
#include "../../src/core/search/modes.h"
#include "../../src/core/search/probe.h"
#include "check.h"

namespace radisr::test {

namespace {

using namespace search;
using Density = std::function<double(const Vector&)>;

// The whole line on each axis, where no barrier moves a mode.
Domain unbounded(int d) {
  return {Indices(d, 0), Indices(d, 0), Vector(d), Vector(d, 1.0), Indices(d)};
}

Vector values_at(const Request& request, const Density& f) {
  Vector out;
  for (const Vector& x : request.points) out.push_back(f(x));
  return out;
}

// Returns the number of runs.
int finish(Climb& climb, const Density& f, const Domain& domain) {
  int runs = 0;
  while (!climb.arrived() && !climb.stuck() && runs < 2000) {
    const Request request = climb.ask(0, domain);
    runs += request.size();
    climb.tell(values_at(request, f), domain);
  }
  return runs;
}

double tilted_normal(const Vector& x) {
  return -0.5 * (square((x[0] - 1.0) / 0.1) + square(x[1] - 2.0 * x[0]));
}

double banana(const Vector& x) {
  return -0.5 * (square(x[0] - 1.0) + square((x[1] - square(x[0])) / 0.1));
}

// Twenty observations with a mean of 3 and an sd of e, whose log is x[1].
double unknown_noise(const Vector& x) {
  return -20.0 * x[1] -
         10.0 * (square(x[0] - 3.0) + std::exp(2.0)) * std::exp(-2.0 * x[1]);
}

// An ascent that has come to a mode with an sd of 1.
void add_mode(Modes& modes, double x, double value, Origin origin) {
  Ascent ascent;
  ascent.id = modes.size() + 1;
  ascent.origin = origin;
  modes.add({{x}, value, Matrix::identity(1)}, ascent, unbounded(1));
}

}  // namespace

void test_quasi_newton() {
  const Domain domain = unbounded(2);
  const Vector start = {-2.0, 3.0};
  Climb straight(start, tilted_normal(start), Level(), 0.0);
  check("a quadratic takes a few steps",
        finish(straight, tilted_normal, domain) < 40);
  check("and is seen to be one", straight.arrived() && straight.exact());
  const Mode top = straight.aim(domain);
  check_near("its mode", top.x, {1.0, 2.0}, 1e-3);
  check_near("its variances", row_squares(top.root), {0.01, 1.04}, 1e-3);

  Climb bent(start, banana(start), Level(), 0.0);
  finish(bent, banana, domain);
  check("a banana is no quadratic", bent.arrived() && !bent.exact());
  check("it ends within a nat of its top", banana(bent.aim(domain).x) > -1.0);
}

void test_noise_level() {
  const Domain domain = unbounded(2);
  sampling::Evaluations seen{
      Matrix::from_rows({{40, -2}, {-30, -1}, {9, -3}}, 2), {}, {}};
  for (int i = 0; i < 3; ++i)
    seen.values.push_back(unknown_noise(seen.x.row(i)));
  const Vector start = {20.0, 3.0};
  Probe probe(start, unknown_noise(start), seen);
  while (!probe.done())
    probe.tell(values_at(probe.ask(domain), unknown_noise), domain);
  const Level level = probe.level();
  check("the level is found", level.axis == 1 && !probe.rough());
  check_near("half the observations", {level.settled_misfit()}, {10.0}, 1e-6);
  Climb climb = probe.climb(domain);
  finish(climb, unknown_noise, domain);
  const Mode mode{{3.0, 1.0}, unknown_noise({3.0, 1.0}), {}};
  check_near("a climb finds both", climb.aim(domain).x, mode.x, 0.05);

  // This one is quadratic where x[1] is held too, but that is no level.
  const Density hinge = [](const Vector& x) {
    return -square(x[0] - 3.0 * x[1]) - square(x[1] - 1.0);
  };
  Request ends;
  for (int k = 0; k < kLines; ++k)
    ends.add({-40.0 + 11.0 * k, 1.0}, sampling::kStart);
  const Request lines = line_points(ends, mode, level, domain);
  const Mode own{mode.x, 0.0, {}};
  check("lines at one level",
        lines_are_parabolas(values_at(lines, unknown_noise), mode) &&
            lines_are_parabolas(values_at(lines, hinge), own));
  check("a banana's are not",
        !lines_are_parabolas(values_at(lines, banana),
                             {mode.x, banana(mode.x), {}}));
  check("a true level holds",
        level_holds(values_at(lines, unknown_noise), mode, level, domain));
  check("a false one does not",
        !level_holds(values_at(lines, hinge), own, level, domain));
}

void test_evolution() {
  const Domain domain = unbounded(2);
  const Density stairs = [](const Vector& x) {
    return std::floor(4.0 * tilted_normal(x)) / 4.0;
  };
  const Vector start = {-2.0, 3.0};
  Evolution evolution({start, stairs(start), spread_root(start, domain)}, 0);
  Rng rng(7);
  while (!evolution.done() && evolution.n_steps() < 200) {
    evolution.tell(values_at(evolution.ask(domain, rng), stairs), domain);
  }
  check("an evolution strategy ends in the bulk",
        evolution.done() && tilted_normal(evolution.mode().x) > -1.0);

  // The survey then measures a width that was guessed ten times too small.
  const Density round = [](const Vector& x) { return -0.5 * dot(x, x); };
  Survey survey({{0.0, 0.0}, 0.0, Matrix::diagonal({0.1, 0.1})}, true, false);
  while (!survey.done())
    survey.tell(values_at(survey.ask(domain), round), domain);
  check_near("a survey's variances", row_squares(survey.mode().root),
             {1.0, 1.0}, 1e-6);
}

void test_trace() {
  const Domain domain = unbounded(3);
  const Density ridge = [](const Vector& x) {
    return -0.5 *
           (square(x[0]) + square((x[1] - x[0] - 0.2 * square(x[0])) / 0.01) +
            square(x[2] / 0.01));
  };
  Matrix root = Matrix::diagonal({1.0, 0.01, 0.01});
  root(1, 0) = 1.0;
  const Mode curved{Vector(3), 0.0, root};
  root(0, 0) = root(1, 0) = 0.2;
  Mode mode{Vector(3), 0.0, root};
  Trace trace(curved, mode, Level(), domain);
  while (!trace.done()) trace.tell(values_at(trace.ask(domain), ridge), domain);
  trace.add_to(mode);
  check_near("a traced ridge has its whole mass",
             {mode.log_mass() - 1.5 * std::log(2.0 * kPi) - std::log(1e-4)},
             {0.0}, 0.05);
}

void test_tally() {
  Modes modes;
  add_mode(modes, 0.0, 0.0, Origin::kBlind);
  Ascent blind;
  Ascent guessed;
  guessed.origin = Origin::kGuess;
  modes.count_end(guessed, true);
  check("only a blind ascent is a return", modes.returns() == 0);
  modes.count_end(blind, true);
  modes.count_end(blind, true);
  check("two make it credible",
        modes.wanted_returns() == 5.0 && modes.credible(5.0, false));
  modes.count_end(blind, false);
  check("but not after a dead end", !modes.credible(5.0, false));
  modes.credit(4);
  check("which takes six", modes.credible(5.0, false));

  add_mode(modes, 20.0, 0.0, Origin::kGuess);
  check("an image keeps the returns",
        modes.returns() == 6 && modes.wanted_returns() == 9.0);
  add_mode(modes, 40.0, 1.0, Origin::kBlind);
  check("a new hill does not",
        modes.returns() == 0 && modes.wanted_returns() == 12.0);
  modes.join({0, 1, 0});
  check("unless draws join it to another",
        modes.returns() == 7 && modes.n_unrelated() == 1);
  add_mode(modes, 60.0, 30.0, Origin::kBlind);
  check("a far higher one shows a false mode",
        modes.misled() && modes.n_hills() == 1.0);
}

}  // namespace radisr::test
