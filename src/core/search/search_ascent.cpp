#include "search_ascent.h"

namespace radisr::search {

namespace {

// A survey that finds a higher point starts a climb from it, then a swarm, and
// in the end is left to the sampling.
constexpr int kMostRestarts = 3;
// Only a ridge this thin is worth a trace.
constexpr double kThin = 0.03;

}  // namespace

Request Ascent::ask(int width, const Domain& domain, Rng& rng) {
  if (stage == Stage::kSwarm) return swarm.ask(domain, rng);
  if (stage == Stage::kTrace) return trace.ask(domain);
  return climbing() ? climb.ask(width, domain) : survey.ask(domain);
}

void Ascent::tell(const Vector& values, const Level& level,
                  const Domain& domain) {
  if (climbing()) return climb.tell(values, domain);
  if (stage == Stage::kSwarm) return swarm.tell(values, domain);
  if (stage == Stage::kTrace) return trace.tell(values, domain);
  survey.tell(values, domain);
  // The climb aimed beyond an edge, where no draw would have any weight.
  if (!swarmed && survey.summit().value == -kInf) {
    const Quadratic& last = climb.local();
    return begin_swarm({{last.x, last.value, climb.aim(domain).root}, 0});
  }
  Summit higher = survey.higher();
  if (survey.done() && higher.x.empty() && !swarmed && survey.bent() &&
      climb.local().thinness(domain) < kThin) {
    trace = Trace(climb.aim(domain), survey.summit(), level, domain);
    stage = Stage::kTrace;
  }
  // What looks like a kink is measured again first, if that could be why.
  if (higher.x.empty() && on_kink() && climb.outdated()) {
    higher = survey.summit();
  }
  if (higher.x.empty() || ++restarts > kMostRestarts) return;
  if (swarmed || restarts > 1) {
    higher.root = survey.summit().root;
    begin_swarm({higher, 0});
  } else {
    const bool smooth = climb.outdated();
    climb = Climb(higher.x, higher.value, Level(), 0.0);
    if (smooth) climb.assume(survey.summit().root);
    stage = Stage::kClimb;
  }
}

bool Ascent::on_top() const {
  return climbing() ? climb.arrived() : stage == Stage::kSwarm && swarm.done();
}

Vector Ascent::position() const {
  if (climbing()) return climb.local().x;
  return stage == Stage::kSwarm ? swarm.summit().x : survey.summit().x;
}

double Ascent::reached() const {
  const double climbed = swarmed ? swarm.summit().value : climb.local().value;
  return measuring() ? std::max(climbed, survey.summit().value) : climbed;
}

double Ascent::height(const Domain& domain) const {
  return climbing() ? climb.height(domain) : reached();
}

// Along a ridge, gains come in bursts as the curvature is learnt again.
double Ascent::pace(const Domain& domain) const {
  const int steps = domain.size() + 2;
  return swarmed ? swarm.pace(2 * steps) : climb.pace(steps);
}

Summit Ascent::summit(const Domain& domain) const {
  if (stage == Stage::kSwarm) return swarm.summit();
  Summit out = climbing() ? climb.aim(domain) : survey.summit();
  if (climbing() && !climb.arrived()) out.x = domain.clamp(climb.local().x);
  if (stage == Stage::kTrace) trace.add_to(out);
  if ((climbing() && !climb.arrived()) || out.value == -kInf)
    out.value = height(domain);
  return out;
}

void Ascent::begin_swarm(Swarm fresh) {
  swarm = std::move(fresh);
  swarmed = true;
  stage = Stage::kSwarm;
}

void Ascent::begin_survey(const Domain& domain) {
  survey = Survey(summit(domain), swarmed, noisy);
  stage = Stage::kSurvey;
}

void Ascent::survey_climb(const Domain& domain) {
  stage = Stage::kClimb;
  restarts = kMostRestarts;
  begin_survey(domain);
}

}  // namespace radisr::search
