#include "search_ascent.h"

#include "../ablation.h"

namespace radisr::search {

namespace {

// A survey that finds a higher point starts a climb from it, then an evolution
// strategy, and in the end is left to the sampling.
constexpr int kMostRestarts = 3;
// Only a ridge this thin is worth a trace.
constexpr double kThin = 0.03;
// An evolution strategy that takes over a stuck climb has at least this share
// of the width of one that knows nothing.
constexpr double kOfSpread = 0.03;

}  // namespace

Request Ascent::ask(int width, const Domain& domain, Rng& rng) {
  if (stage == Stage::kEvolution) return evolution.ask(domain, rng);
  if (stage == Stage::kTrace) return trace.ask(domain);
  return climbing() ? climb.ask(width, domain) : survey.ask(domain);
}

void Ascent::tell(const Vector& values, const Level& level,
                  const Domain& domain) {
  if (climbing()) return climb.tell(values, domain);
  if (stage == Stage::kEvolution) return evolution.tell(values, domain);
  if (stage == Stage::kTrace) return trace.tell(values, domain);
  survey.tell(values, domain);
  // The climb aimed beyond an edge, where no draw would have any weight.
  if (!evolved && survey.mode().value == -kInf) {
    const Quadratic& last = climb.local();
    return begin_evolution({{last.x, last.value, climb.aim(domain).root}, 0});
  }
  Mode higher = survey.higher();
  if (survey.done() && higher.x.empty() && !evolved && survey.bent() &&
      climb.local().thinness(domain) < kThin && enabled("ridge_trace")) {
    trace = Trace(climb.aim(domain), survey.mode(), level, domain);
    stage = Stage::kTrace;
  }
  if (higher.x.empty() || ++restarts > kMostRestarts) return;
  if (evolved || restarts > 1) {
    higher.root = survey.mode().root;
    begin_evolution({higher, 0});
  } else {
    climb = Climb(higher.x, higher.value, Level(), 0.0);
    stage = Stage::kClimb;
  }
}

bool Ascent::on_top() const {
  return climbing() ? climb.arrived()
                    : stage == Stage::kEvolution && evolution.done();
}

Vector Ascent::position() const {
  if (climbing()) return climb.local().x;
  return stage == Stage::kEvolution ? evolution.mode().x : survey.mode().x;
}

double Ascent::reached() const {
  const double climbed = evolved ? evolution.mode().value : climb.local().value;
  return measuring() ? std::max(climbed, survey.mode().value) : climbed;
}

double Ascent::height(const Domain& domain) const {
  return climbing() ? climb.height(domain) : reached();
}

// Along a ridge, gains come in bursts as the curvature is learnt again.
double Ascent::pace(const Domain& domain) const {
  const int steps = domain.size() + 2;
  return evolved ? evolution.pace(2 * steps) : climb.pace(steps);
}

Mode Ascent::mode(const Domain& domain) const {
  if (stage == Stage::kEvolution) return evolution.mode();
  Mode out = climbing() ? climb.aim(domain) : survey.mode();
  if (climbing() && !climb.arrived()) out.x = domain.clamp(climb.local().x);
  if (stage == Stage::kTrace) trace.add_to(out);
  if ((climbing() && !climb.arrived()) || out.value == -kInf)
    out.value = height(domain);
  return out;
}

void Ascent::begin_evolution(Evolution fresh) {
  evolution = std::move(fresh);
  evolved = true;
  stage = Stage::kEvolution;
}

// Its own curvature is that of the kink, and far too narrow.
void Ascent::unstick(int width, const Domain& domain) {
  Mode start = mode(domain);
  Matrix covariance = multiply_transposed(start.root, start.root);
  const Matrix wide = spread_root(start.x, domain);
  for (int j = 0; j < domain.size(); ++j) {
    covariance(j, j) += square(kOfSpread * wide(j, j));
    const double excess =
        std::sqrt(std::max(covariance(j, j) / square(wide(j, j)), 1.0));
    for (int i = 0; i < domain.size(); ++i) {
      covariance(i, j) /= excess;
      covariance(j, i) /= excess;
    }
  }
  start.root = safe_root(covariance);
  begin_evolution({start, width});
}

void Ascent::begin_survey(const Domain& domain) {
  survey = Survey(mode(domain), evolved, noisy);
  stage = Stage::kSurvey;
}

}  // namespace radisr::search
